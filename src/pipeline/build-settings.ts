/** Gathers the tools and settings that every unit of one build runs with. */
import { availableParallelism } from 'node:os'
import { TpkgError } from '../base/errors'
import { once } from '../base/memo'
import { variableName, type CargoConfig } from '../cargo/config'
import { findPermissions, type Permissions } from '../execute/confine/permissions'
import { CheckoutState } from '../execute/inputs/checkout-state'
import type { BuildSettings } from '../execute/schedule/scheduler'
import { SourceLinks } from '../execute/source-paths/links'
import { which } from '../inputs/lookup'
import type { Env } from '../os/operating-system'
import { basename, dirname } from '../os/path'
import { isFetched, type Located } from '../packages/located'
import { sourceLinksOf } from '../plan/context'
import type { Project } from '../plan/project'
import { inheritedJobserver } from '../process/make-flags'
import { engineSettings } from '../remote/settings'
import { requireStandardLibrary } from '../toolchain/platform'
import { findTool, type Toolchain } from '../toolchain/rustc'
import type { Session } from '../workcache/cache'
import { DOT_RUST } from '../workspace/layout'
import { ownProjectDir } from '../workspace/search-path'

export async function buildSettings(
  project: Project,
  roots: Located[],
  jobs: number | undefined,
): Promise<Omit<BuildSettings, 'depsDir' | 'outDirs'>> {
  const { session, targetDir } = project
  const workspace = project.locator.workspaces.default
  const { toolchain, config } = await project.cargo()
  const platforms = await project.platforms()
  for (const platform of [...platforms.requested, platforms.host]) requireStandardLibrary(session, platform)
  if (jobs !== undefined && inheritedJobserver(session.reader.environment))
    session.emit({
      type: 'warning',
      message: project.options.asCargo
        ? 'a `-j` argument was passed to Cargo but Cargo is also configured with an external jobserver in its environment, ignoring the `-j` parameter'
        : '--jobs is ignored, since the jobserver of a parent sets the limit',
    })
  const checkoutState = checkoutStateOf(project, roots, toolchain.identity)
  return {
    session,
    toolchain,
    wrapper: findWrapper(session, config, 'rustc-wrapper'),
    workspaceWrapper: findWrapper(session, config, 'rustc-workspace-wrapper'),
    rustdoc: once(() => findRustdoc(session, toolchain, config)),
    cargoHome: config.home,
    envTable: config.environment({ paths: false }),
    checkoutState,
    checkout: targetDir?.dir ?? workspace,
    projectDir: targetDir?.project ?? (basename(workspace) === DOT_RUST ? dirname(workspace) : workspace),
    permissions: await permissionsFor(project, roots),
    sourceLinks: new SourceLinks(session, sourceLinksOf(project, platforms), checkoutState),
    ambient: {
      ...config.environment({ paths: true }),
      ...rustupVariables(session, toolchain, config),
      CARGO: findTool(session, toolchain, 'cargo', 'CARGO'),
    },
    openCluster: await clusterOpener(project),
    jobs: jobCount(jobs ?? config.get('build', 'jobs')),
  }
}

/** Returns nothing if a build of these packages is not confined. */
export async function permissionsFor(
  { session, options, locator }: Project,
  roots: Located[],
): Promise<Permissions | undefined> {
  const dirs = roots.filter((root) => !isFetched(root)).map(({ dir }) => dir)
  const projectDir = (): Promise<string> => ownProjectDir(session, locator.workspaces, dirs[0])
  return findPermissions(session, { dirs, projectDir, confine: options.confine })
}

/** What rustup's `cargo` sets for all that it starts. */
function rustupVariables({ reader }: Session, { env, sysroot }: Toolchain, { home }: CargoConfig): Env {
  if (env.RUSTUP_TOOLCHAIN === undefined) return env
  const rustupHome = basename(dirname(sysroot)) === 'toolchains' ? dirname(dirname(sysroot)) : undefined
  return { ...env, CARGO_HOME: home, RUSTUP_HOME: reader.env('RUSTUP_HOME') ?? rustupHome }
}

/** The code for an engine is loaded only if one is named. */
async function clusterOpener({ session, options }: Project): Promise<BuildSettings['openCluster']> {
  if (options.offline || !session.reader.env('TPKG_REMOTE_EXEC')) return undefined
  const settings = engineSettings(session.reader)
  const { Cluster } = await import('../execute/remote/cluster')
  return (build) => new Cluster(build, settings)
}

function findWrapper(session: Session, config: CargoConfig, key: string): string | undefined {
  const name = session.reader.env(variableName(key)) ?? config.program('build', key)
  if (!name) return undefined
  const wrapper = which(session, name)
  if (!wrapper)
    throw new TpkgError('tool-not-found', `cannot find \`${name}\`, which is set as rustc's wrapper`, {
      hint: `install it, or take ${variableName(key)} and \`build.${key}\` in Cargo's configuration away`,
    })
  return wrapper
}

function findRustdoc(session: Session, toolchain: Toolchain, config: CargoConfig): string {
  const name = session.reader.env('RUSTDOC') || config.program('build', 'rustdoc')
  const found = name ? which(session, name) : findTool(session, toolchain, 'rustdoc')
  if (found) return found
  throw new TpkgError('tool-not-found', `cannot find \`${name ?? 'rustdoc'}\``, {
    hint: 'it comes with Rust; set RUSTDOC if it is elsewhere',
  })
}

/** A negative number leaves that many processors free. */
function jobCount(setting: unknown = 'default'): number {
  if (setting === 'default') return availableParallelism()
  const count = typeof setting === 'object' ? NaN : Number(setting)
  if (!Number.isInteger(count) || count === 0)
    throw new TpkgError('usage', 'the number of jobs must be whole, and not zero')
  return count > 0 ? count : Math.max(1, availableParallelism() + count)
}

function checkoutStateOf(project: Project, roots: Located[], compiler: string): CheckoutState {
  const { session, targetDir, runDir } = project
  if (targetDir) return CheckoutState.inTargetDir(session, compiler, targetDir)
  const root = roots.find((it) => !isFetched(it))
  if (!root) return CheckoutState.temporary(session, compiler, runDir.profile)
  if (root.file) return CheckoutState.forFile(session, compiler, runDir.profile, root.file)
  return CheckoutState.inWorkspace(session, compiler, runDir)
}
