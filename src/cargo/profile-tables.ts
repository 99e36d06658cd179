/** The profiles of a build as they are written, in the root manifest, the configuration and variables. */
import { TpkgError } from '../base/errors'
import { remembered } from '../base/memo'
import { words } from '../base/text'
import { isTable, tableAt, textOf, type Table } from '../inputs/toml'
import { variableOf, type CargoConfig } from './config'
import { merge } from './config-files'
import { fromVariable } from './settings/shapes'
import { NEWEST_KNOWN, PROFILE, SINCE, UNSTABLE } from './settings/table'
import { takesUnstable } from './version'

/** A profile's own settings, or those of one of its overrides. */
export interface Layer {
  keys: string[]
  settings: Table
  /** The whole table as written, with any nested overrides. */
  table: Table
}

const ROOTS = ['dev', 'release']
export const PARENTS: Record<string, string> = { test: 'dev', bench: 'release', doc: 'dev', debug: 'dev' }
const NOT_IN_OVERRIDES = ['package', 'build-override', 'panic', 'lto', 'rpath']
const RESERVED =
  words(`build build-override check clean config doc fetch fix install metadata package publish report root run rust
  rustc rustdoc target tmp uninstall`)
const PACKAGE_SPEC = /^(\*|.+:\/\/.+|[\p{ID_Start}_][\p{ID_Continue}-]*([@:]\d+(\.\d+(\.\d+([-+][\w.+-]+)?)?)?)?)$/u

export function layersOf(name: string, profile: Table): Layer[] {
  const layer = (...path: string[]): Layer => {
    const table = tableAt(profile, ...path)
    const settings = Object.entries(table).filter(([key]) => key !== 'package' && key !== 'build-override')
    return { keys: ['profile', name, ...path], table, settings: Object.fromEntries(settings) }
  }
  return [
    layer(),
    layer('build-override'),
    ...Object.keys(tableAt(profile, 'package')).map((spec) => layer('package', spec)),
  ]
}

/** The constructor throws where Cargo would refuse the profiles. Of a manifest's, Cargo has checked all but the ancestry. */
export class ProfileTables {
  /** The requested profile and its ancestors, which end with `dev` or `release`. */
  readonly chain: string[]
  /** Every profile that Cargo reads. One that is only in the configuration counts if it is requested or inherited from. */
  readonly names: string[]
  private readonly builtIn: string[]
  private readonly read = new Map<string, Table>()

  constructor(
    private readonly config: CargoConfig,
    requested: string,
    private readonly declared: Table,
  ) {
    this.builtIn = [...ROOTS, 'test', 'bench', ...(config.version.minor >= SINCE.debugProfile ? ['debug'] : [])]
    this.requireName(requested)
    this.chain = this.ancestry(requested)
    const others = [...this.builtIn, ...Object.keys(declared)].flatMap((name) => this.ancestry(name))
    this.names = [...new Set([...this.chain, ...others])]
  }

  merged(name: string): Table {
    return tableAt(merge(tableAt(this.declared, name), this.configured(name)))
  }

  /** What the configuration and the variables say of a profile. */
  configured(name: string): Table {
    return remembered(this.read, name, () => {
      const { config } = this
      this.requireTables(name)
      let profile = tableAt(config.values, 'profile', name)
      for (const { keys } of config.hasProfileVariables(name) ? layersOf(name, profile) : []) {
        const set = Object.entries(PROFILE).flatMap(([key, { shape }]): [string, unknown][] => {
          const text = config.winningVariable(...keys, key)
          return text === undefined ? [] : [[key, fromVariable(text, shape)]]
        })
        const nested = keys.slice(2).reduceRight<Table>((inner, key) => ({ [key]: inner }), Object.fromEntries(set))
        if (set.length > 0) profile = tableAt(merge(profile, nested))
      }
      for (const layer of layersOf(name, profile)) this.requireValid(layer)
      return profile
    })
  }

  private ancestry(name: string): string[] {
    const chain: string[] = []
    for (let at = name; ;) {
      chain.push(at)
      const table = this.merged(at)
      const isPredefined = this.builtIn.includes(at) || at === 'doc'
      const parent = textOf(table.inherits) ?? (isPredefined ? PARENTS[at] : undefined)
      if (ROOTS.includes(at)) {
        if (parent === undefined) return chain
        throw new TpkgError('cargo-failed', `profile \`${at}\` cannot inherit from another`)
      }
      if (parent === undefined || chain.includes(parent)) {
        const isDefined = at !== name || Object.keys(table).length > 0 || Object.hasOwn(this.declared, at)
        const fault = isDefined
          ? 'does not inherit from `dev` or `release`, directly or through others'
          : 'is not defined'
        throw new TpkgError('cargo-failed', `profile \`${name}\` ${fault}`, {
          hint: 'a custom profile needs a `[profile.NAME]` table that `inherits` from `dev` or `release`',
        })
      }
      at = parent
    }
  }

  private requireName(name: string): void {
    const lower = name.toLowerCase()
    if (!/^[\p{L}\p{N}_-]*$/u.test(name))
      throw new TpkgError('cargo-failed', `\`${name}\` is not the name of a profile`, {
        hint: 'use letters, digits, `-` and `_`',
      })
    if (lower === 'debug' && !this.builtIn.includes('debug'))
      throw new TpkgError(
        'cargo-failed',
        `the profile name \`${name}\` is reserved before Cargo 1.${SINCE.debugProfile}`,
        {
          hint: 'the profile of a usual build is `dev`',
        },
      )
    if (RESERVED.includes(lower) || lower.startsWith('cargo'))
      throw new TpkgError('cargo-failed', `the profile name \`${name}\` is reserved`, { hint: 'choose another name' })
  }

  private requireTables(name: string): void {
    const own = ['profile', name]
    const specs = Object.keys(tableAt(this.config.values, ...own, 'package'))
    for (const keys of [
      ['profile'],
      own,
      [...own, 'build-override'],
      [...own, 'package'],
      ...specs.map((it) => [...own, 'package', it]),
    ]) {
      const value = tableAt(this.config.values, ...keys.slice(0, -1))[keys.at(-1) ?? '']
      if (value !== undefined && !isTable(value)) throw this.refusal(keys, 'must be a table')
    }
    const malformed = specs.find((spec) => !PACKAGE_SPEC.test(spec))
    if (malformed !== undefined)
      throw this.refusal([...own, 'package', malformed], 'must name a package, as `name` or `name@version`')
  }

  private requireValid({ keys, table }: Layer): void {
    const { context, version } = this.config
    const isStable = version.minor <= NEWEST_KNOWN && !takesUnstable(context, version)
    for (const [key, value] of Object.entries(table)) {
      if (keys.length > 2 && NOT_IN_OVERRIDES.includes(key))
        throw this.refusal([...keys, key], 'cannot be set in an override')
      const setting = Object.hasOwn(PROFILE, key) ? PROFILE[key] : undefined
      const isUnstable =
        (setting?.since === UNSTABLE && setting.treatment === 'handed-over') ||
        (key === 'panic' && value === 'immediate-abort')
      if (isUnstable && isStable) throw this.refusal([...keys, key], 'is unstable in this version of Cargo')
      // A newer Cargo may accept more values, so `reviewProfiles` reports an unknown one instead.
      if (!isUnstable && version.minor <= NEWEST_KNOWN && setting?.shape?.fits(value) === false)
        throw this.refusal([...keys, key], `must be ${setting.shape.name}`)
    }
  }

  private refusal(keys: string[], fault: string): TpkgError {
    const { config } = this
    const where =
      config.winningVariable(...keys) === undefined
        ? `\`${keys.join('.')}\` in ${config.originOf(...keys)}`
        : `\`${variableOf(keys)}\``
    return new TpkgError('invalid-file', `${where} ${fault}`)
  }
}
