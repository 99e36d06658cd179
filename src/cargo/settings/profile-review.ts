/** Finds what Cargo would warn of in a build's profiles, and what in them tpkg does not carry out. */
import { TpkgError } from '../../base/errors'
import { closest, quoted } from '../../base/text'
import { readToml, tableAt, tablesIn, type Table } from '../../inputs/toml'
import type { Cargo } from '../client'
import { variableName, variableOf } from '../config'
import { lockFileOf } from '../lock-file'
import { layersOf, ProfileTables, type Layer } from '../profile-tables'
import { matchesSpec } from '../profiles'
import { isIgnored, warningsOnEmptyPackage } from './ask'
import type { SettingsReview } from './review'
import { readingsOf } from './lookup'
import { NEWEST_KNOWN, PROFILE, UNSTABLE } from './table'

/** A key of a profile, or of one of its overrides. */
interface ProfileKey {
  /** Its whole dotted name, or its variable. */
  name: string
  /** The keys that it may stand for; several for a variable. */
  readings: string[]
}

/** `declared` is the root manifest's `[profile]`, and `requested` the profile in use. */
export async function reviewProfiles(cargo: Cargo, requested: string, declared: Table): Promise<SettingsReview> {
  const { config, version } = cargo
  const tables = new ProfileTables(config, requested, declared)
  const isNewer = version.minor > NEWEST_KNOWN
  const nameOf = ({ keys }: Layer, key: string): string => [...keys, key].join('.')

  const inUse = tables.chain.flatMap((name) => layersOf(name, tables.merged(name)))
  const unhandled = inUse.flatMap((layer) => [
    ...(layer.keys[2] === 'package' && layer.keys[3]?.includes('://')
      ? [`the URL in \`${layer.keys.join('.')}\``]
      : []),
    ...Object.entries(layer.settings).flatMap(([key, value]) =>
      isUnhandled(key, value) ? `\`${nameOf(layer, key)}\`` : [],
    ),
  ])
  const unknownIn = (layers: Layer[]): ProfileKey[] =>
    layers.flatMap((layer) =>
      Object.keys(layer.settings).flatMap((key) =>
        Object.hasOwn(PROFILE, key) ? [] : { name: nameOf(layer, key), readings: [key] },
      ),
    )
  const configured = tables.names.flatMap((name) => layersOf(name, tables.configured(name)))
  const candidates = isNewer ? [...unknownIn(inUse), ...unknownVariables(cargo, tables.chain)] : []
  const isUnused = await unusedAmong(cargo, [...candidates, ...unknownIn(configured)])
  unhandled.push(...candidates.filter((it) => !isUnused(it)).map(({ name }) => `\`${name}\``))

  const warnings = unknownIn(configured)
    .filter(isUnused)
    .map(({ name }) => `unused config key \`${name}\` in ${config.originOf(...name.split('.'))}`)
  for (const name of ['test', 'bench'])
    if (tables.configured(name).panic !== undefined)
      warnings.push(`\`panic\` setting is ignored for \`${name}\` profile`)
  if (tables.names.includes('doc') && tableAt(config.values, 'profile').doc !== undefined)
    warnings.push('profile `doc` is deprecated and has no effect')
  if (!isNewer && inUse.some(({ settings }) => settings['hint-mostly-unused'] === true))
    warnings.push('the profile setting `hint-mostly-unused` is unstable, and is ignored')
  return { unhandled, warnings }
}

/** Whether a key is unstable, or has a value that the table lacks. What Cargo surely refuses has been refused by now. */
function isUnhandled(key: string, value: unknown): boolean {
  const setting = Object.hasOwn(PROFILE, key) ? PROFILE[key] : undefined
  if (setting?.since === UNSTABLE) return setting.treatment === 'handed-over'
  return setting?.shape?.fits(value) === false
}

/** Returns a test for whether Cargo ignores an unknown key. Up to `NEWEST_KNOWN` it ignores all; a newer one is asked. */
async function unusedAmong(cargo: Cargo, keys: ProfileKey[]): Promise<(key: ProfileKey) => boolean> {
  if (cargo.version.minor <= NEWEST_KNOWN || keys.length === 0) return () => true
  const trial = Object.fromEntries(keys.flatMap(({ readings }) => readings.map((key) => [key, true])))
  const said = await warningsOnEmptyPackage(cargo, [], trial)
  return ({ readings }) => readings.every((key) => isIgnored(said, ['profile', 'dev', key]))
}

function unknownVariables({ session }: Cargo, chain: string[]): ProfileKey[] {
  // A name that ends in a known key may be that of an override, or of a profile whose name begins as this one's does.
  const isKnown = (name: string): boolean => Object.keys(PROFILE).some((key) => name.endsWith(`_${variableName(key)}`))
  return chain.flatMap((profile) => {
    const prefix = `${variableOf(['profile', profile])}_`
    const names = session.reader.envWithPrefix(prefix).flatMap(([name]) => (isKnown(name) ? [] : name))
    return names.map((name) => ({
      name,
      readings: readingsOf(name.slice(prefix.length).replace(/^BUILD_OVERRIDE_/, '')),
    }))
  })
}

/**
 * Checks a manifest's package overrides against its lock file, which lists the packages of every platform.
 * Overrides in the configuration are exempt, as under Cargo, since they serve many projects.
 */
export async function reviewOverrides(cargo: Cargo, root: string, declared: Table): Promise<SettingsReview> {
  const overrides = Object.keys(declared).map((profile) => ({
    profile,
    specs: Object.keys(tableAt(declared, profile, 'package')).filter((spec) => spec !== '*' && !spec.includes('://')),
  }))
  const warnings: string[] = []
  const path = lockFileOf(cargo, root)
  const lock = overrides.some(({ specs }) => specs.length > 0)
    ? await readToml(cargo.session, path).catch(() => undefined)
    : undefined
  const packages = tablesIn(lock?.package).map(({ name, version }) => ({
    name: String(name),
    version: String(version),
  }))

  for (const { profile, specs } of packages.length > 0 ? overrides : []) {
    for (const pkg of packages) {
      const matching = specs.filter((spec) => matchesSpec(spec, pkg))
      if (matching.length > 1)
        throw new TpkgError(
          'cargo-failed',
          `the overrides ${quoted(matching)} of profile \`${profile}\` all mean \`${pkg.name}\``,
        )
    }
    for (const spec of specs.filter((it) => !packages.some((pkg) => matchesSpec(it, pkg)))) {
      const [name = ''] = spec.split(/[@:]/)
      const versions = packages.filter((pkg) => pkg.name === name).map((pkg) => `${name}@${pkg.version}`)
      const similar =
        versions.length > 0
          ? versions
          : [
              closest(
                name,
                packages.map((pkg) => pkg.name),
              ) ?? [],
            ].flat()
      const hint = similar.length > 0 ? `; the lock file has ${quoted(similar)}` : ''
      warnings.push(`profile package spec \`${spec}\` in profile \`${profile}\` did not match any packages${hint}`)
    }
  }
  return { unhandled: [], warnings }
}
