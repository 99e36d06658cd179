/** The way through every command that compiles: locate the packages, plan, run the units, place their files, report. */
import { isBuildFailure, TpkgError } from '../base/errors'
import { printable } from '../base/text'
import type { UnitResult } from '../execute/artifacts'
import { Refusals } from '../execute/edits/sparing'
import { BuildLog } from '../execute/report/build-log'
import type { ScriptOutput } from '../execute/script/directives'
import { OutDirTaken } from '../execute/script/out-dirs'
import { installTargets, requireInstallable, type InstalledFiles } from '../install/install'
import { isFetched, type Located } from '../packages/located'
import { buildWorkspace } from '../plan/context'
import { leaveNothing, type Target } from '../plan/identity'
import { Planner } from '../plan/planner'
import type { Project } from '../plan/project'
import type { LastBuild } from '../snapshot/build'
import { CommandUsage } from '../travel/usage'
import type { Session } from '../workcache/cache'
import { StoreMiss } from '../workcache/store'
import { removeBuilt } from '../workspace/build-tree'
import { buildTree } from '../workspace/layout'
import { choicesOf } from '../workspace/records'
import { permissionsFor } from './build-settings'
import { findNamedIn } from './repository'
import { stageOptions, type CompileOptions, type InstallOptions, type StageOptions } from './options'
import type { Build, BuildRequest, BuildResult, Companion } from './request'
import {
  locate,
  makePlan,
  openRunner,
  placeAllButTests,
  report,
  runPlan,
  savingAfter,
  withoutRepeats,
  type Job,
} from './stages'
import { checkWarnings } from './warnings/check'

const ATTEMPTS = 6

/** Builds, and then calls `use` while the built files are still at hand. */
export async function runBuild<T>(
  session: Session,
  options: CompileOptions,
  request: BuildRequest,
  use: (build: Build) => Promise<T> | T,
): Promise<{ value: T; result: BuildResult }> {
  const stages = stageOptions(options)
  const log = new BuildLog(session, stages.report.format, stages.report.explain ?? false, options.asCargo ?? false)
  if (stages.run.rebuild || stages.run.rebuildAll || stages.report.timings) session.reader.unrepeatable()
  session.cache.dependOnEpoch()
  const job: Job = {
    session,
    stages,
    request,
    log,
    lastingEvents: new Map(),
    refusals: new Refusals(),
    obeyScript: (...args) => obeyScript(job, ...args),
  }
  try {
    const last = request.commandRun?.resume(withoutRepeats(job))
    const built = await againAfterDamage((attempt) => runStages(job, attempt === 0 ? last : undefined, use))
    log.concluded(true)
    return built
  } catch (error) {
    if (!options.asCargo || isBuildFailure(error)) log.concluded(false, error)
    throw request.commandRun?.explain(error) ?? error
  }
}

async function runStages<T>(
  job: Job,
  last: LastBuild | undefined,
  use: (build: Build) => Promise<T> | T,
): Promise<{ value: T; result: BuildResult }> {
  const { request, log } = job
  const { project, roots } = await locate(job, last)
  const runner = await openRunner(job, project, roots, last)
  const { scheduler, placer, run } = runner
  const usage = new CommandUsage(scheduler, [request.intent, request.variation, job.stages.ids, planChoices(job)])
  let companion: Companion | undefined
  let hasFailed = false
  try {
    const { planner, plan } = await makePlan(job, project, roots, runner, last)
    const { targets } = plan
    const requireNoneDenied = (): Promise<void> =>
      checkWarnings({ project, intent: request.intent, targets, log }, plan.events)
    let placingOthers: Promise<void> | undefined
    const othersPlaced = (): Promise<void> => (placingOthers ??= placeAllButTests(runner, targets, log))
    const build = { project, roots, targets, planner, scheduler, log, run, usage, othersPlaced, requireNoneDenied }
    if (!request.planOnly) {
      await savingAfter(job, { plan, sources: project.sources, scheduler, last }, async () => {
        await runPlan(job, plan, runner, last, () => (companion = request.alongside?.(build)))
        await companion?.built()
        if (request.intent !== 'install') await placer.complete(targets, scheduler, log)
      })
      if (request.intent !== 'doc') await requireNoneDenied()
    }
    const value = await use(build)
    return { value, result: await report(job, project, roots) }
  } catch (error) {
    hasFailed = isBuildFailure(error)
    await companion?.abandon()
    if (error instanceof OutDirTaken) {
      job.hasLostOutDir = true
      job.session.reader.unrepeatable()
    }
    throw error
  } finally {
    usage.save(hasFailed)
    placer.close()
    await scheduler.close()
  }
}

/** The options of planning that are plain data. The rest belong to one call, or are for the program. */
function planChoices({ stages }: Job): unknown {
  return { ...stages.plan, env: undefined, signal: undefined, args: undefined }
}

/** Builds packages and installs them. It is in this file because `runBuild` calls it for a script's `install_pkg`. */
export async function buildAndInstall(
  session: Session,
  options: InstallOptions,
  installing: string[] = [],
): Promise<BuildResult & { installed: InstalledFiles[] }> {
  const { root, global, force } = options
  const plan = async (planner: Planner, roots: Located[]): Promise<Target[]> => {
    const targets = requireInstallable(await planner.targets(), roots)
    if (global)
      targets.filter((target) => target.root.workspace === undefined && isFetched(target.root)).forEach(leaveNothing)
    return targets
  }
  const [id, another] = options.packages ?? []
  const isNamedInSource = id !== undefined && !another && options.package?.length && !options.asCargo
  const locate = isNamedInSource ? (project: Project) => findNamedIn(project, id) : undefined
  const { value, result } = await runBuild(session, options, { intent: 'install', locate, plan, installing }, (build) =>
    installTargets(build.project, build.scheduler, build.targets, { root, global, force }, choicesOf(options)),
  )
  return { ...result, installed: value }
}

/** Carries out a script's `install_pkg`. */
export async function installForScript(
  session: Session,
  id: string,
  asker: Located,
  options: StageOptions['scriptInstalls'],
  installing: string[] = [],
): Promise<void> {
  const chain = [...installing, id]
  if (installing.includes(id))
    throw new TpkgError('import-cycle', `scripts install each other in a circle: ${chain.join(' -> ')}`)
  session.reader.unrepeatable()
  await buildAndInstall(session, { ...options, packages: [id.startsWith('.') ? `${asker.dir}/${id}` : id] }, chain)
}

/** For a confined script, which could otherwise put a program on the user's `PATH`. */
export function mayNotInstall(asker: Located, id: string): TpkgError {
  return new TpkgError(
    'cannot-confine',
    `the script of \`${asker.id}\` was refused the install of \`${printable(id)}\``,
    {
      hint: 'if you trust that package, install it yourself',
    },
  )
}

async function obeyScript(
  { stages, request }: Job,
  project: Project,
  roots: Located[],
  { script, outcome }: UnitResult,
  pkg: Located,
): Promise<ScriptOutput> {
  const { session, locator } = project
  if (!script) throw new Error('a script left no output')
  const hasRun = outcome?.from === 'run'
  if (hasRun) session.reader.derived.clear()
  for (const { name, value } of script.requests) {
    if (name === 'clean' && hasRun)
      await removeBuilt(session, buildTree(buildWorkspace(project, pkg)), (it) => it.package === pkg.id)
    if (name !== 'install' || locator.isInstalled(value)) continue
    if (isFetched(pkg) && (await permissionsFor(project, roots))) throw mayNotInstall(pkg, value)
    await installForScript(session, value, pkg, stages.scriptInstalls, request.installing)
  }
  return script
}

/** If a file that the cache promised turns out to be missing or bad, the build starts over and finds the rest done. */
async function againAfterDamage<T>(attempt: (count: number) => Promise<T>): Promise<T> {
  for (let count = 0; count < ATTEMPTS; count++) {
    try {
      return await attempt(count)
    } catch (error) {
      if (!(error instanceof StoreMiss)) throw error
    }
  }
  throw new TpkgError('io', 'files keep disappearing from the cache', { hint: 'run `tpkg cache verify`' })
}
