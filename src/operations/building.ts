/** What every command that compiles has in common: find the packages, plan, run the units, and report. */
import { availableParallelism } from 'node:os'
import type { Intent } from '../cargo/selection'
import { CheckoutState } from '../execute/checkout'
import { Ledger } from '../execute/ledger'
import { linkSources } from '../execute/place'
import { Scheduler, type Equipment } from '../execute/scheduler'
import type { ScriptOutput } from '../execute/script-output'
import { prerequisites, type ScriptUnit } from '../execute/unit'
import { isFetched, type Located } from '../packages/located'
import { findRoots } from '../packages/roots'
import { Planner } from '../plan/planner'
import { buildWorkspace } from '../plan/planning'
import { openProject, type Project } from '../plan/project'
import type { Target } from '../plan/units'
import { TpkgError } from '../system/errors'
import type { UnitReport } from '../system/events'
import { remembered } from '../system/memo'
import { which } from '../system/paths'
import { unique } from '../system/text'
import { textOf } from '../system/toml'
import { identifyTool, type NativeTool } from '../toolchain/native'
import { requireStandardLibrary } from '../toolchain/platform'
import { findTool } from '../toolchain/rustc'
import type { Session } from '../workcache/cache'
import { StoreMiss } from '../workcache/store'
import { removeBuilt } from '../workspace/build-tree'
import type { CompileOptions } from './options'
import { writeTimings } from './timings'

export interface BuildResult {
  units: UnitReport[]
  /** The page that `timings` wrote. */
  timings?: string
}

export interface Build {
  project: Project
  roots: Located[]
  planner: Planner
  scheduler: Scheduler
  ledger: Ledger
  /** Builds these targets, and makes the sources that their code names open from the project. */
  make: (targets: Target[]) => Promise<void>
}

export interface Job {
  intent: Intent
  /** Installs a package that a script asks for. */
  install: (session: Session, id: string, beside: Located) => Promise<unknown>
  /** Take a package from every workspace that holds it. */
  everywhere?: boolean
  cargoMessages?: boolean
  keepPin?: (name: string) => boolean
  /** It only plans, and has no summary to give. */
  silent?: boolean
}

const ATTEMPTS = 4

/** `body` plans and builds. If the cache lets it down half way, it is called again, and finds most of its work done. */
export async function building<T>(
  session: Session,
  options: CompileOptions,
  job: Job,
  body: (build: Build) => Promise<T>,
): Promise<{ value: T; result: BuildResult }> {
  const ledger = new Ledger(session, job.cargoMessages ?? false, options.explain ?? false)
  if (options.jobs !== undefined && !(Number.isInteger(options.jobs) && options.jobs > 0)) {
    throw new TpkgError('usage', '--jobs takes a whole number above zero')
  }
  if (options.rebuild || options.rebuildAll || options.timings) session.observer.unrepeatable()
  session.cache.dependOnEpoch()
  const project = await openProject(session, options)
  const roots = await findRoots(project, options.packages ?? [], { everywhere: job.everywhere, sha256: options.sha256 })
  const shop = await workshop(project, roots, options)

  for (let attempt = 1; ; attempt++) {
    // rustc generates all code again if a dependency's path changes. An editor's checks get a path of their own.
    const depsDir = session.cache.scratch.steady(`${shop.checkout} ${job.intent === 'check'}`)
    const scheduler = new Scheduler({ ...shop, depsDir }, ledger, options)
    try {
      const runScript = (unit: ScriptUnit, pkg: Located): Promise<ScriptOutput> =>
        prepare(project, scheduler, job, unit, pkg)
      const planner = await Planner.create(project, roots, job.intent, { runScript, keepPin: job.keepPin })
      const make = (targets: Target[]): Promise<void> => makeTargets(session, scheduler, ledger, job, targets)
      const value = await body({ project, roots, planner, scheduler, ledger, make })
      if (!job.silent) ledger.summarise()
      const [first] = roots
      const timings = options.timings && first && (await writeTimings(session, buildWorkspace(project, first), ledger))
      return { value, result: { units: ledger.reports(), ...(timings && { timings }) } }
    } catch (error) {
      if (!(error instanceof StoreMiss)) throw error
      if (attempt === ATTEMPTS)
        throw new TpkgError('io', 'files keep disappearing from the cache', { hint: 'run `tpkg cache verify`' })
    } finally {
      await scheduler.close()
    }
  }
}

function checkoutStateOf(project: Project, roots: Located[], compiler: string): CheckoutState {
  const root = roots.find((it) => !isFetched(it))
  if (!root) return CheckoutState.temporary(project.session, compiler)
  if (root.file) return CheckoutState.forFile(project.session, compiler, root.file)
  return CheckoutState.inWorkspace(project.session, compiler, buildWorkspace(project, root))
}

async function workshop(
  project: Project,
  roots: Located[],
  options: CompileOptions,
): Promise<Omit<Equipment, 'depsDir'>> {
  const { session } = project
  const { toolchain, config } = await project.cargo()
  const { host, target } = await project.platforms()
  for (const platform of [target, host]) requireStandardLibrary(session, platform)
  const wrapperName = session.observer.env('RUSTC_WRAPPER') ?? textOf(config.get('build', 'rustc-wrapper'))
  const wrapper = wrapperName ? which(session, wrapperName) : undefined
  if (wrapperName && !wrapper)
    throw new TpkgError('tool-not-found', `cannot find \`${wrapperName}\`, which is set as rustc's wrapper`)
  const configured = Number(config.get('build', 'jobs'))
  const tools = new Map<string, Promise<NativeTool>>()
  return {
    session,
    toolchain,
    wrapper,
    cargoHome: config.home,
    envTable: config.environment({ paths: false }),
    checkoutState: checkoutStateOf(project, roots, toolchain.identity),
    checkout: project.locator.workspaces.default,
    ambient: {
      ...config.environment({ paths: true }),
      ...toolchain.env,
      CARGO: findTool(session, toolchain, 'cargo', 'CARGO'),
    },
    jobs: options.jobs ?? (configured > 0 ? configured : Math.max(1, availableParallelism() + (configured || 0))),
    tool: (role, command) =>
      remembered(tools, `${role} ${command.join(' ')}`, () => identifyTool(session, role, command)),
  }
}

/** Runs a package script, and does what it asks of tpkg. */
async function prepare(
  project: Project,
  scheduler: Scheduler,
  job: Job,
  unit: ScriptUnit,
  pkg: Located,
): Promise<ScriptOutput> {
  await scheduler.build([unit])
  const { script, outcome } = await scheduler.product(unit)
  if (!script) throw new Error('a script left no output')
  if (outcome?.from === 'run') project.session.observer.derived.clear()
  for (const { name, value } of script.requests) {
    if (name === 'clean' && outcome?.from === 'run')
      await removeBuilt(project.session, buildWorkspace(project, pkg), (it) => it.package === pkg.id)
    if (name === 'install' && !project.locator.isInstalled(value)) await job.install(project.session, value, pkg)
  }
  return script
}

async function makeTargets(
  session: Session,
  scheduler: Scheduler,
  ledger: Ledger,
  job: Job,
  targets: Target[],
): Promise<void> {
  // A doc test is not a unit that can be built; what it imports is.
  await scheduler.build(targets.flatMap(({ unit }) => (unit.emit === 'doctest' ? prerequisites(unit) : [unit])))
  if (ledger.labels.size === 0 || job.intent === 'install') return
  const local = targets.map(({ unit }) => unit.pkg).filter((pkg) => pkg.local && !pkg.single)
  for (const anchor of unique(local.map((pkg) => pkg.anchor))) linkSources(session, anchor, ledger.labels)
}
