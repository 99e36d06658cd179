/** Cargo's profiles, which plain packages use too. */
import { TpkgError } from '../base/errors'
import { remembered } from '../base/memo'
import { isTable } from '../base/shapes'
import { tableAt, type Table } from '../inputs/toml'
import type { CargoConfig } from './config'
import { merge } from './config-files'
import { PARENTS, ProfileTables } from './profile-tables'
import { SINCE } from './settings/table'

/** Values are spelled as rustc spells them. */
export interface Profile {
  /** What a script sees as `PROFILE`. */
  root: 'debug' | 'release'
  optLevel: string
  debuginfo: string
  debugAssertions: boolean
  overflowChecks: boolean
  /** `false`, `true`, `off`, `thin` or `fat`. */
  lto: string
  panic: string
  incremental: boolean
  rpath: boolean
  codegenUnits?: string
  splitDebuginfo?: string
  /** Unset: strip debug info if nothing that is linked in has any. */
  strip?: string
  /** Set for host code, which has debug info only if the same unit is built for the target anyway. */
  optionalDebuginfo?: boolean
}

export interface ProfileUse {
  name: string
  version: string
  member: boolean
  local: boolean
  forHost: boolean
  /** Tests, scripts and macros cannot abort on panic. */
  unwind: boolean
}

const COMMON = { lto: 'false', panic: 'unwind', rpath: false }
const BUILT_IN: Record<string, Profile> = {
  dev: {
    ...COMMON,
    root: 'debug',
    optLevel: '0',
    debuginfo: '2',
    debugAssertions: true,
    overflowChecks: true,
    incremental: true,
  },
  release: {
    ...COMMON,
    root: 'release',
    optLevel: '3',
    debuginfo: '0',
    debugAssertions: false,
    overflowChecks: false,
    incremental: false,
  },
}

/** A setting may be text, a number or a boolean. */
const spelling = (value: unknown): string => (typeof value === 'string' ? value : JSON.stringify(value))
const asFlag = (value: string): boolean => value === 'true'
const spelled = (names: Record<string, string>) => (value: string) => names[value] ?? value
const SETTINGS: Record<string, [keyof Profile, (value: string) => string | boolean]> = {
  'opt-level': ['optLevel', String],
  debug: ['debuginfo', spelled({ true: '2', full: '2', limited: '1', false: '0', none: '0' })],
  'debug-assertions': ['debugAssertions', asFlag],
  'overflow-checks': ['overflowChecks', asFlag],
  lto: ['lto', spelled({ no: 'off', n: 'off', none: 'off' })],
  panic: ['panic', String],
  incremental: ['incremental', asFlag],
  rpath: ['rpath', asFlag],
  'codegen-units': ['codegenUnits', String],
  'split-debuginfo': ['splitDebuginfo', String],
  strip: ['strip', spelled({ true: 'symbols', false: 'none' })],
}

/** The directory below `target/` in which Cargo leaves a profile's files. */
export function profileDirName(name: string): string {
  const own = Object.hasOwn(PARENTS, name) ? (PARENTS[name] ?? name) : name
  return own === 'dev' ? 'debug' : own
}

export class Profiles {
  private readonly base: Profile
  private readonly table: Table
  private readonly incremental: boolean | undefined
  private readonly made = new Map<string, Profile>()

  /** `declared` is the root manifest's `[profile]`; `forced` overrides what is built for the target. */
  constructor(
    name: string,
    declared: Table,
    config: CargoConfig,
    private readonly forced: Partial<Profile>,
  ) {
    const tables = new ProfileTables(config, name, declared)
    this.table = tableAt(tables.chain.reduceRight<unknown>((far, it) => merge(far, tables.merged(it)), {}))
    this.base = applied(BUILT_IN[tables.chain.at(-1) ?? ''] as Profile, this.table)
    this.incremental = incrementalSetting(config)
  }

  /** As in Cargo's `Finished` line, which takes no override into account. */
  get description(): string {
    const { optLevel, debuginfo } = this.base
    return `${optLevel === '0' ? 'unoptimized' : 'optimized'}${debuginfo === '0' ? '' : ' + debuginfo'}`
  }

  of(use: ProfileUse): Profile {
    const overrides = tableAt(this.table, 'package')
    const [named, another] = Object.keys(overrides).filter((spec) => matchesSpec(spec, use))
    if (another)
      throw new TpkgError(
        'cargo-failed',
        `the profile overrides \`${named}\` and \`${another}\` both mean \`${use.name}\``,
      )
    return remembered(this.made, [named, use.member, use.local, use.forHost, use.unwind].join(), () => {
      let profile = this.base
      if (use.forHost) {
        const cheap = { optLevel: '0', codegenUnits: undefined, optionalDebuginfo: true }
        profile = applied({ ...profile, ...cheap }, this.table['build-override'])
      }
      if (!use.member) profile = applied(profile, overrides['*'])
      if (named) profile = applied(profile, overrides[named])
      return {
        ...profile,
        ...(use.forHost ? {} : this.forced),
        panic: use.unwind ? 'unwind' : profile.panic,
        incremental: use.local && (this.incremental ?? profile.incremental),
      }
    })
  }
}

/** The variable or setting that overrides every profile's `incremental`, if there is one. */
function incrementalSetting(config: CargoConfig): boolean | undefined {
  const { reader } = config.context
  const variable = reader.env('CARGO_INCREMENTAL')
  if (variable !== undefined) return variable === '1'
  const configured = config.get('build', 'incremental')
  if (configured !== undefined) return spelling(configured) === 'true'
  if (config.version.minor < SINCE.noIncrementalInCi) return undefined
  return (reader.env('CI') ?? reader.env('TF_BUILD')) === undefined ? undefined : false
}

/** Whether `name` or `name@version`, where the version may be cut short, means this package. */
export function matchesSpec(spec: string, pkg: { name: string; version: string }): boolean {
  const [name, version] = spec.split(/[@:]/)
  const own = version?.includes('+') ? pkg.version : pkg.version.replace(/\+.*/, '')
  return name === pkg.name && (version === undefined || `${own}.`.startsWith(`${version}.`))
}

function applied(profile: Profile, table: unknown): Profile {
  if (!isTable(table)) return profile
  const changes = Object.entries(SETTINGS).flatMap(([key, [field, read]]) =>
    table[key] === undefined ? [] : [[field, read(spelling(table[key]))]],
  )
  // In Cargo an override also sets `strip`, to its default if it does not say.
  const result: Profile = { ...profile, strip: undefined }
  if (table.debug !== undefined) result.optionalDebuginfo = false
  return Object.assign(result, Object.fromEntries(changes) as Partial<Profile>)
}

/** The flags for a profile, leaving out those that repeat rustc's defaults, as Cargo does. */
export function profileFlags(profile: Profile): string[] {
  const { optLevel, debuginfo, debugAssertions, overflowChecks, splitDebuginfo, strip = 'none' } = profile
  const onOff = (on: boolean): string => (on ? 'on' : 'off')
  const flags = [
    optLevel !== '0' && `opt-level=${optLevel}`,
    profile.panic !== 'unwind' && `panic=${profile.panic}`,
    profile.codegenUnits && `codegen-units=${profile.codegenUnits}`,
    debuginfo !== '0' && `debuginfo=${debuginfo}`,
    debuginfo !== '0' && splitDebuginfo && `split-debuginfo=${splitDebuginfo}`,
    debugAssertions !== (optLevel === '0') && `debug-assertions=${onOff(debugAssertions)}`,
    overflowChecks !== debugAssertions && `overflow-checks=${onOff(overflowChecks)}`,
    profile.rpath && 'rpath',
    strip !== 'none' && `strip=${strip}`,
  ]
  return flags.flatMap((flag) => (flag ? [`-C${flag}`] : []))
}
