/** Gathers the tools and settings that every unit of one build runs with. */
import { availableParallelism } from 'node:os'
import type { CargoConfig } from '../cargo/config'
import { CheckoutState } from '../execute/inputs/checkout-state'
import type { BuildSettings } from '../execute/schedule/scheduler'
import { isFetched, type Located } from '../packages/located'
import { buildWorkspace } from '../plan/context'
import type { Project } from '../plan/project'
import { TpkgError } from '../system/errors'
import { remembered } from '../system/memo'
import { which } from '../system/paths'
import { textOf } from '../system/toml'
import { identifyTool, type NativeTool } from '../toolchain/native'
import { requireStandardLibrary } from '../toolchain/platform'
import { findTool } from '../toolchain/rustc'
import type { Session } from '../workcache/cache'

export async function buildSettings(
  project: Project,
  roots: Located[],
  jobs: number | undefined,
): Promise<Omit<BuildSettings, 'depsDir'>> {
  const { session } = project
  const { toolchain, config } = await project.cargo()
  const { host, target } = await project.platforms()
  for (const platform of [target, host]) requireStandardLibrary(session, platform)
  const tools = new Map<string, Promise<NativeTool>>()
  return {
    session,
    toolchain,
    wrapper: findWrapper(session, config),
    cargoHome: config.home,
    envTable: config.environment({ paths: false }),
    checkoutState: checkoutStateOf(project, roots, toolchain.identity),
    checkout: project.locator.workspaces.default,
    ambient: {
      ...config.environment({ paths: true }),
      ...toolchain.env,
      CARGO: findTool(session, toolchain, 'cargo', 'CARGO'),
    },
    jobs: jobs ?? configuredJobs(config),
    tool: (role, command) =>
      remembered(tools, `${role} ${command.join(' ')}`, () => identifyTool(session, role, command)),
  }
}

function findWrapper(session: Session, config: CargoConfig): string | undefined {
  const name = session.observer.env('RUSTC_WRAPPER') ?? textOf(config.get('build', 'rustc-wrapper'))
  if (!name) return undefined
  const wrapper = which(session, name)
  if (!wrapper) throw new TpkgError('tool-not-found', `cannot find \`${name}\`, which is set as rustc's wrapper`)
  return wrapper
}

/** A negative `build.jobs` leaves that many processors free. */
function configuredJobs(config: CargoConfig): number {
  const configured = Number(config.get('build', 'jobs')) || 0
  return configured > 0 ? configured : Math.max(1, availableParallelism() + configured)
}

function checkoutStateOf(project: Project, roots: Located[], compiler: string): CheckoutState {
  const root = roots.find((it) => !isFetched(it))
  if (!root) return CheckoutState.temporary(project.session, compiler)
  if (root.file) return CheckoutState.forFile(project.session, compiler, root.file)
  return CheckoutState.inWorkspace(project.session, compiler, buildWorkspace(project, root))
}
