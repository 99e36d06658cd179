/** What planning starts from: where packages are found, and what they are compiled with. */
import type { Cargo, NetworkOptions } from '../cargo/client'
import { CargoConfig } from '../cargo/config'
import type { FeatureOptions } from '../cargo/features'
import { findPlatforms, type PlatformOptions, type Platforms } from '../cargo/platforms'
import { Profiles, type Profile } from '../cargo/profiles'
import type { Intent, PackageSelection, TargetSelection } from '../cargo/selection'
import { Fetcher } from '../packages/fetcher'
import { Locator } from '../packages/locator'
import { Sources } from '../packages/modules'
import type { Finder } from '../packages/roots'
import { TpkgError } from '../system/errors'
import { once } from '../system/memo'
import { textOf, type Table } from '../system/toml'
import { cfgOption } from '../toolchain/cfg'
import { findToolchain } from '../toolchain/rustc'
import type { Session } from '../workcache/cache'
import { findWorkspaces } from '../workspace/search-path'

export interface LookupOptions extends NetworkOptions {
  /** An entry of `RUST_PATH` may itself be a package. */
  rustPathHack?: boolean
  /** The checksum of the one archive that is named. */
  sha256?: string
}

export interface PlanOptions extends LookupOptions, PlatformOptions, FeatureOptions, PackageSelection, TargetSelection {
  /** For the named packages and their scripts. */
  cfg?: string[]
  /** The same as `optLevel: '3'`. */
  optimize?: boolean
  optLevel?: string
  release?: boolean
  profile?: string
  saveTemps?: boolean
}

export interface Project extends Finder {
  sources: Sources
  options: PlanOptions
  platforms: () => Promise<Platforms>
}

/** Nothing is asked of rustc or Cargo until it is needed. */
export async function openProject(session: Session, options: PlanOptions): Promise<Project> {
  checkOptions(options)
  const locator = new Locator(session, await findWorkspaces(session), options.rustPathHack ?? false)
  const cargo = once(async (): Promise<Cargo> => {
    const config = await CargoConfig.load(session)
    const toolchain = await findToolchain(session, textOf(config.get('build', 'rustc')))
    return { session, toolchain, config, network: { offline: options.offline, locked: options.locked } }
  })
  const platforms = once(async () => {
    const { toolchain, config } = await cargo()
    return findPlatforms(session, toolchain, config, options)
  })
  const fetcher = new Fetcher(session, locator, options.offline ?? false)
  return { session, locator, fetcher, cargo, platforms, options, sources: new Sources(session) }
}

function checkOptions({ cfg = [], optLevel, optimize, release, profile }: PlanOptions): void {
  const malformed = cfg.find((text) => cfgOption(text) === undefined)
  if (malformed !== undefined) {
    throw new TpkgError('usage', `\`${malformed}\` is not a cfg`, { hint: `write \`name\` or \`'name="value"'\`` })
  }
  if (optLevel !== undefined && !/^[0-3sz]$/.test(optLevel))
    throw new TpkgError('usage', '--opt-level takes 0, 1, 2, 3, s or z')
  if (optimize && optLevel !== undefined) throw new TpkgError('usage', '-O and --opt-level exclude each other')
  if (release && profile !== undefined && profile !== 'release')
    throw new TpkgError('usage', '--release and --profile exclude each other')
}

const USUAL_PROFILES: Partial<Record<Intent, string>> = { install: 'release', test: 'test', bench: 'bench' }

/** `declared` is the `[profile]` table of the root manifest, if there is one. */
export function profilesFor(
  config: CargoConfig,
  options: PlanOptions,
  intent: Intent,
  declared: Table | undefined,
): Profiles {
  const name = options.profile ?? (options.release ? 'release' : (USUAL_PROFILES[intent] ?? 'dev'))
  const optLevel = options.optimize ? '3' : options.optLevel
  const forced: Partial<Profile> = {}
  if (optLevel) forced.optLevel = optLevel
  if (!declared) forced.lto = 'false'
  return new Profiles(name, declared ?? {}, config, forced)
}
