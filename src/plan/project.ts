/** What planning starts from: where packages are found, and what they are compiled with. */
import { refused, TpkgError } from '../base/errors'
import { once } from '../base/memo'
import { ANY_RUST_VERSION, type Cargo, type NetworkOptions } from '../cargo/client'
import { CargoConfig, type ConfigOptions } from '../cargo/config'
import type { FeatureOptions } from '../cargo/features'
import { findPlatforms, type PlatformOptions, type Platforms } from '../cargo/platforms'
import { profileDirName, Profiles, type Profile } from '../cargo/profiles'
import type { Intent, PackageSelection, TargetSelection } from '../cargo/selection'
import { SINCE } from '../cargo/settings/table'
import { findCargoVersion, type CargoVersion } from '../cargo/version'
import type { Table } from '../inputs/toml'
import { basename, dirname, resolve } from '../os/path'
import { Fetcher } from '../packages/fetcher'
import { isFetched, type Located } from '../packages/located'
import { Locator } from '../packages/locator'
import { Sources } from '../packages/modules'
import type { Finder } from '../packages/roots'
import { cfgOption } from '../toolchain/cfg'
import { findToolchain, type Toolchain } from '../toolchain/rustc'
import type { Session } from '../workcache/cache'
import type { BuildLayout } from '../workspace/build-layout'
import { findWorkspaces } from '../workspace/search-path'
import { cargoWorkspaceRoot, MANIFEST } from '../workspace/shape'
import { TargetDir } from '../workspace/target-dir'

export interface LookupOptions extends NetworkOptions, ConfigOptions {
  /** The same as `offline` and `locked`. */
  frozen?: boolean
  /** The `Cargo.toml` of the package or workspace to work on. */
  manifestPath?: string
  /** The registry that `crate:` IDs come from, by its name in Cargo's configuration. */
  registry?: string
  /** An entry of `RUST_PATH` may itself be a package. */
  rustPathHack?: boolean
  /** The checksum of the one archive that is named. */
  sha256?: string
  /** @internal Take no package from this machine's workspaces or the current directory, as a pinned tool must not. */
  isolated?: boolean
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
  /** Leave the files in this directory, laid out as Cargo's `target/` is. */
  targetDir?: string
  ignoreRustVersion?: boolean
  /** Confine what dependencies run at build time, as a `tpkg-permissions.toml` does. */
  confine?: boolean

  /** @internal `-r` was typed, which means `--release` wherever the path hack can have no effect. */
  shortR?: boolean
  /** @internal With `asCargo`, `--manifest-path` was typed as `-m`. */
  shortM?: boolean
  /** @internal Without `package`, the current package is meant and not the workspace's default members. */
  onePackage?: boolean
  /** @internal Further flags for rustc, for the one selected target. */
  rustcFlags?: string[]
  /** @internal The crate types that replace those of the one selected library. */
  crateTypes?: string[]
}

export interface Project extends Finder {
  sources: Sources
  options: PlanOptions
  platforms: () => Promise<Platforms>
  /** Where the files go if they are laid out as Cargo's. */
  targetDir?: TargetDir
  /** Where programs start and scripts write: the `targetDir`, or else one like it in the workspace. */
  runDir: TargetDir
}

/** Nothing is asked of rustc or Cargo until it is needed. A build that resumes has its compiler `known` already. */
export async function openProject(session: Session, given: PlanOptions, known?: Toolchain): Promise<Project> {
  const manifestDir = given.manifestPath === undefined ? undefined : directoryOfManifest(session, given.manifestPath)
  const workspaces = await findWorkspaces(session, manifestDir)
  const options = withoutSynonyms(given)
  checkOptions(options)
  const locator = options.isolated
    ? new Locator({ ...session, cwd: session.cache.dir }, { ...workspaces, searchPath: [] }, false)
    : new Locator(session, workspaces, options.rustPathHack ?? false)
  const cargo = once(async (): Promise<Cargo> => {
    const files = await CargoConfig.load(session, options)
    const toolchain = known ?? (await findToolchain(session, files.program('build', 'rustc')))
    const { offline, locked, ignoreLock, asCargo } = options
    const version = await findCargoVersion(session, toolchain)
    const config = files.readBy(version)
    if (options.asCargo) requireSpellings(options, config, version)
    return { session, toolchain, version, config, network: { offline, locked, ignoreLock, asCargo } }
  })
  const platforms = once(async () => {
    const { toolchain, config } = await cargo()
    return findPlatforms(session, toolchain, config, options)
  })
  const fetcher = new Fetcher(session, locator, options.offline ?? false)
  return {
    session,
    locator,
    fetcher,
    cargo,
    platforms,
    options,
    manifestDir,
    runDir: TargetDir.inWorkspace(workspaces.default, profileDirName('dev')),
    registry: options.registry,
    sources: new Sources(session),
  }
}

/** Hands the line to Cargo if it uses a spelling that this Cargo is too old for, so that Cargo refuses it. */
function requireSpellings({ shortM, targets }: PlanOptions, config: CargoConfig, { minor }: CargoVersion): void {
  if (shortM && minor < SINCE.shortManifestPath) throw refused(`\`-m\` before Cargo 1.${SINCE.shortManifestPath}`)
  if (minor < SINCE.hostTuple && (targets ?? config.list('build', 'target')).includes('host-tuple'))
    throw refused(`\`host-tuple\` before Cargo 1.${SINCE.hostTuple}`)
}

function withoutSynonyms({ frozen, all, ...options }: PlanOptions): PlanOptions {
  if (frozen) options.offline = options.locked = true
  if (all) options.workspace = true
  if (options.ignoreRustVersion) options.config = [ANY_RUST_VERSION, ...(options.config ?? [])]
  return options
}

function directoryOfManifest(session: Session, path: string): string {
  const manifest = resolve(session.cwd, path)
  if (basename(manifest) === MANIFEST && session.reader.isFile(manifest)) return dirname(manifest)
  throw new TpkgError('package-not-found', `\`${path}\` is not a manifest`, {
    hint: '--manifest-path takes the path of a Cargo.toml',
  })
}

/** Settles the options whose meaning depends on the kind of the packages that were found. */
export async function fitToRoots(project: Project, roots: Located[], intent: Intent): Promise<void> {
  const { options, session, locator } = project
  const allCargo = roots.every(({ kind }) => kind === 'cargo')
  if (options.shortR && allCargo && locator.workspaces.rustPath.length === 0 && intent !== 'install') {
    options.release = true
    checkOptions(options)
  }
  const profile = profileDirName(profileName(options, intent))
  const workspace = roots.find((root) => !isFetched(root))?.workspace ?? locator.workspaces.default
  project.runDir = TargetDir.inWorkspace(workspace, profile)
  if (options.targetDir === undefined || !roots[0]) return
  if (!allCargo || options.targetDir === '') {
    throw new TpkgError('usage', '--target-dir takes a directory, and is for Cargo packages', {
      hint: 'a plain package is built in its workspace',
    })
  }
  const top = await cargoWorkspaceRoot(session, roots[0].dir)
  project.runDir = project.targetDir = new TargetDir(
    resolve(session.cwd, options.targetDir),
    profile,
    top,
    buildLayoutOf(await project.cargo()),
  )
}

export function buildLayoutOf({ session, version }: Cargo): BuildLayout {
  const isNested =
    version.minor >= SINCE.nestedBuildLayout &&
    session.reader.env('__CARGO_TEMPORARY_BUILD_DIR_NEW_LAYOUT_OPT_OUT') !== '1'
  return isNested ? 'nested' : 'flat'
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

export function profileName({ profile, release }: PlanOptions, intent: Intent): string {
  return profile ?? (release ? 'release' : (USUAL_PROFILES[intent] ?? 'dev'))
}

/** `declared` is the `[profile]` table of the root manifest, if there is one. */
export function profilesFor(
  config: CargoConfig,
  options: PlanOptions,
  intent: Intent,
  declared: Table | undefined,
): Profiles {
  const optLevel = options.optimize ? '3' : options.optLevel
  const forced: Partial<Profile> = {}
  if (optLevel) forced.optLevel = optLevel

  return new Profiles(profileName(options, intent), declared ?? {}, config, forced)
}
