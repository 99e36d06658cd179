/** Checks the configuration and its variables against the table of settings. Profiles are in `profile-review.ts`. */
import { TpkgError } from '../../base/errors'
import { unique } from '../../base/text'
import { isTable, tableAt } from '../../inputs/toml'
import type { Cargo } from '../client'
import { variableOf } from '../config'
import type { Intent } from '../selection'
import { takesUnstable } from '../version'
import { isIgnored, warningsOnEmptyPackage } from './ask'
import { entriesIn, readingsOf, settingKeyOf, type SettingEntry } from './lookup'
import type { SettingsReview } from './review'
import { fromVariable, TABLE, type Shape } from './shapes'
import { CONFIG, NEWEST_KNOWN, OUTSIDE_BUILDS, UNSTABLE, VARIABLES } from './table'

/** What decides which parts of the configuration a command reads. */
export interface ConfigUse {
  intent: Intent
  /** The host and the targets. */
  triples: string[]
  asCargo: boolean | undefined
}

interface Found extends SettingEntry {
  /** The variable that sets it, if no file does. */
  variable?: string
}

/** Cargo refuses these in `[env]`, since it has chosen its home and toolchain before it reads that table. */
const NOT_FOR_ENV = ['CARGO_HOME', 'RUSTUP_HOME', 'RUSTUP_TOOLCHAIN']
/** Cargo's warnings on the configuration, as against those on the package that it was asked about. */
const ABOUT_CONFIG = /^(unused config key `(?!profile\.)|unused key |ignoring |both `|`[^`]*config` is deprecated)/
/** The config tables whose variables only Cargo uses. Any other `CARGO_` name may be another tool's. */
const SECTIONS_WITH_VARIABLES = ['build', 'resolver', 'doc', 'install']

/** Throws where Cargo refuses the configuration. */
export async function reviewConfig(cargo: Cargo, use: ConfigUse): Promise<SettingsReview> {
  const { session, config, version } = cargo
  const isNewer = version.minor > NEWEST_KNOWN
  const found: Found[] = [...entriesIn(config.values, CONFIG), ...knownVariables(cargo, use)].filter((it) =>
    isRead(cargo, use, it),
  )
  for (const entry of found) requireValid(cargo, entry)

  const counts = ({ setting }: Found): boolean => setting !== undefined && setting.since <= version.minor
  const doubtful = found.filter((it) => !counts(it))
  const said = doubtful.length > 0 || config.oldNames.length > 0 ? await warningsOnEmptyPackage(cargo) : []
  const mayCount = ({ keys, setting }: Found): boolean =>
    isNewer &&
    (setting
      ? setting.since === UNSTABLE && setting.treatment === 'handed-over'
      : !OUTSIDE_BUILDS.includes(keys[0] ?? '')) &&
    !isIgnored(said, keys)
  const unhandled = [
    ...found.filter((it) => counts(it) && it.setting?.treatment === 'handed-over'),
    ...doubtful.filter(mayCount),
  ]
  const variables = Object.entries(VARIABLES).flatMap(([name, { treatment, standInOnly }]) =>
    treatment === 'handed-over' && (use.asCargo || !standInOnly) && session.reader.env(name) ? name : [],
  )
  if (isNewer) variables.push(...(await unknownVariables(cargo, use)))
  return {
    unhandled: [...unhandled.map(({ keys, variable }) => variable ?? keys.join('.')), ...variables].map(
      (it) => `\`${it}\``,
    ),
    warnings: [...idleAlias(cargo, use), ...said.filter((text) => ABOUT_CONFIG.test(text))],
  }
}

function idleAlias({ config }: Cargo, { intent, asCargo }: ConfigUse): string[] {
  if (!asCargo || config.get('alias', intent) === undefined) return []
  return [`user-defined alias \`${intent}\` is ignored, because it is shadowed by a built-in command`]
}

function isRead(
  { session, version }: Cargo,
  { intent, triples, asCargo }: ConfigUse,
  { keys, value, setting }: Found,
): boolean {
  const [section, name = ''] = keys
  if (section === 'profile' || (setting?.standInOnly && !asCargo)) return false
  if (section === 'doc' || section === 'install') return section === intent
  if (section === 'unstable') return takesUnstable(session, version) && String(value) !== 'false'
  // Cargo checks known keys in every `[target.…]` table, and other keys only for the platforms in use.
  if (section === 'target' && keys.length > 2 && !setting) return name.startsWith('cfg(') || triples.includes(name)
  return true
}

function requireValid({ config, version }: Cargo, { keys, value, setting, misplaced, variable }: Found): void {
  const [section = '', name = ''] = keys
  const where = (): string => (variable ? `\`${variable}\`` : `\`${keys.join('.')}\` in ${config.originOf(...keys)}`)
  if (section === 'env' && NOT_FOR_ENV.includes(name))
    throw new TpkgError('invalid-file', `${where()} cannot be set in \`[env]\``, { hint: 'set it in the environment' })

  const isLinks = section === 'target' && !setting && !name.startsWith('cfg(') && version.minor <= NEWEST_KNOWN
  const needsTable = isLinks || (misplaced && ['build', 'env', 'resolver', 'target'].includes(section))
  const shape: Shape | undefined = needsTable
    ? TABLE
    : setting && setting.since <= version.minor
      ? setting.shape
      : undefined
  if (shape && !shape.fits(value)) throw new TpkgError('invalid-file', `${where()} must be ${shape.name}`)
}

/** The config keys that a variable can set, with `target.*` expanded for each platform in use. */
function variableKeys({ triples }: ConfigUse): [keys: string[], key: string][] {
  return Object.keys(CONFIG).flatMap((key) => {
    const spelled = key.startsWith('target.*.') ? triples.map((triple) => key.replace('*', triple)) : [key]
    return spelled.filter((it) => !/[*<]/.test(it)).map((it): [string[], string] => [it.split('.'), key])
  })
}

/** The variables of the keys that tpkg has to check, or does not carry out. */
function knownVariables({ session: { reader } }: Cargo, use: ConfigUse): Found[] {
  const fixed = variableKeys(use).flatMap(([keys, key]) => {
    const setting = CONFIG[key]
    const isChecked = keys.length > 1 && (setting?.shape !== undefined || setting?.treatment === 'handed-over')
    const variable = variableOf(keys)
    const text = isChecked ? reader.env(variable) : undefined
    return text === undefined ? [] : { keys, value: fromVariable(text, setting?.shape), setting, variable }
  })
  const unstable = reader.envWithPrefix('CARGO_UNSTABLE_').map(([variable, value]) => {
    const keys = ['unstable', settingKeyOf(variable.slice('CARGO_UNSTABLE_'.length))]
    return { keys, value, setting: CONFIG[keys.join('.')] ?? CONFIG['unstable.*'], variable }
  })
  return [...fixed, ...unstable]
}

/** The variables in Cargo's sections that match no key in the table, except those that the running Cargo ignores too. */
async function unknownVariables(cargo: Cargo, use: ConfigUse): Promise<string[]> {
  const { session, config } = cargo
  const known = new Set(variableKeys(use).map(([keys]) => variableOf(keys)))
  const sections = [...SECTIONS_WITH_VARIABLES.map((it) => [it]), ...use.triples.map((it) => ['target', it])]
  const unknown = sections
    .filter((keys) => isRead(cargo, use, { keys, value: {} }))
    .flatMap((section) => {
      const prefix = `${variableOf(section)}_`
      const names = session.reader.envWithPrefix(prefix).flatMap(([name]) => (known.has(name) ? [] : name))
      return names.map((name) => ({
        name,
        readings: readingsOf(name.slice(prefix.length)).map((key) => [...section, key]),
      }))
    })
  const trials = unknown
    .flatMap(({ readings }) => readings)
    .filter(([section = '', key = '']) => section !== 'target' && !isTable(tableAt(config.values, section)[key]))
    .map((keys) => `${keys.join('.')}=true`)
  const said = trials.length > 0 ? await warningsOnEmptyPackage(cargo, unique(trials)) : []
  return unknown.filter(({ readings }) => !readings.every((keys) => isIgnored(said, keys))).map(({ name }) => name)
}
