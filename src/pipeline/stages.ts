/** The stages of a build. A build that resumes the `last` one takes its roots and plan from there. */
import { isBuildFailure } from '../base/errors'
import type { TpkgEvent } from '../base/events'
import { plural, unique } from '../base/text'
import { warningLevel } from '../cargo/warning-level'
import type { UnitResult } from '../execute/artifacts'
import { requireNoOtherFile } from '../execute/confine/permissions'
import type { Refusals } from '../execute/edits/sparing'
import type { BuildLog } from '../execute/report/build-log'
import { Scheduler } from '../execute/schedule/scheduler'
import type { ScriptOutput } from '../execute/script/directives'
import { OutDirs } from '../execute/script/out-dirs'
import type { Located } from '../packages/located'
import { findRoots } from '../packages/roots'
import { buildWorkspace } from '../plan/context'
import type { Target } from '../plan/identity'
import { Planner } from '../plan/planner'
import { fitToRoots, openProject, type Project } from '../plan/project'
import type { BuildToSave, LastBuild } from '../snapshot/build'
import type { Plan } from '../snapshot/plan'
import { prerequisites, type ScriptUnit, type Unit } from '../unit/unit'
import type { Session } from '../workcache/cache'
import { StoreMiss } from '../workcache/store'
import { buildSettings } from './build-settings'
import type { StageOptions } from './options'
import { TargetPlacer } from './place/in-target'
import { WorkspacePlacer } from './place/in-workspace'
import type { Placer } from './place/placer'
import type { Build, BuildRequest, BuildResult } from './request'
import { sparingly } from './sparing'
import { writeTimings } from './timings-page'
import { askForUnusedExterns } from './warnings/unused-dependencies'

/** What all the stages of a build are given. */
export interface Job {
  session: Session
  stages: StageOptions
  request: BuildRequest
  log: BuildLog
  /** The lasting events of planning, by their text or JSON. They are saved with the plan, and a resumed build emits them again. */
  lastingEvents: Map<string, TpkgEvent>
  /** Set once another command has changed an `OUT_DIR` in the checkout. The build then keeps its own in the cache. */
  hasLostOutDir?: boolean
  refusals: Refusals
  /** Carries out a package script's requests, such as `install_pkg`, which may take another build. */
  obeyScript: (project: Project, roots: Located[], result: UnitResult, pkg: Located) => Promise<ScriptOutput>
}

/** The job's session, changed to emit each lasting event only once, however often planning raises it. */
export function withoutRepeats({ session, lastingEvents }: Job): Session {
  const emit = (event: TpkgEvent): void => {
    const key =
      'lasting' in event && event.lasting && (event.type === 'warning' ? event.message : JSON.stringify(event))
    if (!key || !lastingEvents.has(key)) session.emit(event)
    if (key) lastingEvents.set(key, event)
  }
  return { ...session, emit }
}

export async function locate(job: Job, last: LastBuild | undefined): Promise<{ project: Project; roots: Located[] }> {
  const { session, stages, request } = job
  const project = await openProject(withoutRepeats(job), stages.plan, last?.plan.toolchain)
  if (last && stages.report.explain) {
    const subject = `the last build, with ${plural(last.edited.size, 'edited file')}`
    session.emit({ type: 'status', verb: 'Resuming', subject })
  }
  const roots =
    last?.plan.roots ??
    (await request.locate?.(project)) ??
    (await findRoots(project, stages.ids, { everywhere: request.everywhere, sha256: stages.plan.sha256 }))
  await fitToRoots(project, roots, request.intent)
  return { project, roots }
}

/** Runs units, and places the files of each as soon as it is done. */
interface Runner extends Pick<Build, 'scheduler' | 'run'> {
  placer: Placer
}

export async function openRunner(
  job: Job,
  project: Project,
  roots: Located[],
  last: LastBuild | undefined,
): Promise<Runner> {
  const { session, stages, request, log } = job
  const settings = await buildSettings(project, roots, stages.run.jobs)
  const cargo = await project.cargo()
  log.tally.warningLevel = warningLevel(cargo)
  const placer = project.targetDir
    ? new TargetPlacer(session, project.targetDir, cargo.config)
    : new WorkspacePlacer(session, project.runDir)
  // rustc generates all code again if a dependency's path changes. An editor's checks get a path of their own.
  const depsDir = session.cache.scratch.stableDir(`${settings.checkout} ${request.intent === 'check'}`, !!last)
  const outDirs = new OutDirs(session, settings.checkoutState.kind !== 'temporary' && !job.hasLostOutDir)
  const scheduler = new Scheduler({ ...settings, depsDir, outDirs }, log, stages.run, placer.place, last)
  if (settings.permissions && !request.planOnly)
    await scheduler.confinement.confiner().catch(async (error: unknown) => {
      await scheduler.close()
      throw error
    })
  return { scheduler, placer, run: (units) => scheduler.run(units).finally(() => placer.afterRun()) }
}

/** Package scripts run here, since they choose their packages' crates. */
export async function makePlan(
  { session, request, lastingEvents, obeyScript }: Job,
  project: Project,
  roots: Located[],
  { scheduler, run }: Runner,
  last: LastBuild | undefined,
): Promise<{ planner: Planner; plan: Plan }> {
  const scripts: Unit[] = []
  const runScript = async (unit: ScriptUnit, pkg: Located): Promise<ScriptOutput> => {
    scripts.push(unit)
    scheduler.planRestsOn(unit)
    await run([unit])
    return obeyScript(project, roots, await scheduler.resultOf(unit), pkg)
  }
  const planner = await Planner.create(project, roots, request.intent, { runScript, keepPin: request.keepPin })
  if (last) return { planner, plan: last.plan }
  const targets = await (request.plan ? request.plan(planner, roots, project) : planner.targets())
  const own = targets.flatMap(({ unit: { pkg } }) => (pkg.local ? pkg.dir : []))
  if (!request.planOnly) requireNoOtherFile(session, scheduler.confinement.permissions, unique(own))
  const { toolchain, version } = await project.cargo()
  askForUnusedExterns(version, targets)
  const pins = [...session.cache.directories.pinned]
  return { planner, plan: { toolchain, roots, targets, scripts, events: [...lastingEvents.values()], pins } }
}

/** `onScheduled` is called once the scheduler knows all the units. */
export async function runPlan(
  { log, request, stages, refusals }: Job,
  { scripts, targets }: Plan,
  { run, placer, scheduler }: Runner,
  last: LastBuild | undefined,
  onScheduled: () => void,
): Promise<void> {
  await placer.open()
  if (!last) await placer.takeBack(scheduler.buildContext, unitsOf(targets))
  const options = { request, explain: stages.report.explain ?? false, refusals }
  await sparingly(scheduler, targets, options, () => {
    const running = run([...scripts, ...unitsOf(targets)])
    onScheduled()
    return running
  })
  // A script whose result was lost has run again, and may have chosen other crates than the last plan has.
  if (last && scripts.some(({ id }) => log.entries.get(id)?.report.status === 'compiled')) throw new StoreMiss()
}

/** Completes the targets that are no tests, with the links to sources that any test needs too. */
export async function placeAllButTests({ scheduler, placer }: Runner, targets: Target[], log: BuildLog): Promise<void> {
  const others = targets.filter(({ unit }) => !unit.harness && unit.emit !== 'doctest')
  await Promise.all(others.map(({ unit }) => scheduler.resultOf(unit)))
  await placer.complete(others, scheduler, log)
  const packages = targets.map(({ unit }) => unit.pkg).filter(({ local }) => local)
  await scheduler.buildContext.sourceLinks.make(packages, log.labels)
}

/** Runs `work` and saves the build for the snapshot. A failed compile is saved too, since an edit usually follows it. */
export async function savingAfter({ request }: Job, built: BuildToSave, work: () => Promise<void>): Promise<void> {
  request.commandRun?.planned()
  await work().catch((error: unknown) => {
    if (isBuildFailure(error)) request.commandRun?.save(built)
    throw error
  })
  request.commandRun?.save(built)
}

export async function report(
  { session, stages, request, log }: Job,
  project: Project,
  [root]: Located[],
): Promise<BuildResult> {
  if (!request.silent) log.summarise()
  const result: BuildResult = { units: log.reports() }
  if (stages.report.timings && root) result.timings = await writeTimings(session, buildWorkspace(project, root), log)
  return result
}

/** The units to run for some targets. A rustdoc target cannot be run as a unit, so its prerequisites stand in. */
function unitsOf(targets: Target[]): Unit[] {
  return targets.flatMap(({ unit }) => (unit.emit.startsWith('doc') ? prerequisites(unit) : [unit]))
}
