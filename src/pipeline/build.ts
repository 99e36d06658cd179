/** The way through every command that compiles: locate the packages, plan, run the units, place their files, report. */
import type { Intent } from '../cargo/selection'
import { warningLevel } from '../cargo/warning-level'
import { BuildLog } from '../execute/report/build-log'
import { Scheduler } from '../execute/schedule/scheduler'
import type { ScriptOutput } from '../execute/script/directives'
import { installTargets, requireInstallable, type InstalledFiles } from '../install/install'
import { isFetched, type Located } from '../packages/located'
import { findRoots } from '../packages/roots'
import { buildWorkspace } from '../plan/context'
import { leaveNothing, type Target } from '../plan/identity'
import { Planner } from '../plan/planner'
import { fitToRoots, openProject, type Project } from '../plan/project'
import { isBuildFailure, TpkgError } from '../system/errors'
import type { TpkgEvent, UnitReport } from '../system/events'
import { plural } from '../system/text'
import { NativeTools } from '../toolchain/native-tools'
import { prerequisites, type ScriptUnit, type Unit } from '../unit/unit'
import type { Session } from '../workcache/cache'
import { StoreMiss } from '../workcache/store'
import { removeBuilt } from '../workspace/build-tree'
import { buildTree } from '../workspace/layout'
import { choicesOf } from '../workspace/records'
import { buildSettings } from './build-settings'
import { findLastBuild, keepBuild, plannedText, resumeBuild, type LastBuild } from './kept-build'
import { stageOptions, type CompileOptions, type InstallOptions, type StageOptions } from './options'
import { WorkspacePlacer } from './place'
import { TargetPlacer } from './place-as-cargo'
import { writeTimings } from './timings-page'
import { askForUnusedExterns } from './verdict/unused-dependencies'
import { judge } from './verdict/verdict'

export interface BuildResult {
  units: UnitReport[]
  /** The page that `timings` wrote. */
  timings?: string
}

/** What a command wants built. */
export interface BuildRequest {
  intent: Intent
  /** Chooses the targets. The default is all that the intent and the selection flags mean. */
  plan?: (planner: Planner, roots: Located[], project: Project) => Promise<Target[]>
  /** Plan the targets without building them. */
  planOnly?: boolean
  /** Take a package from every workspace that holds it. */
  everywhere?: boolean

  /** For `update`: whether a pin of this name still counts. */
  keepPin?: (name: string) => boolean
  /** Leave the summary out. */
  silent?: boolean
  /** The command line may hand this build's plan and units on to its next run. Then `plan` is not always called. */
  resumable?: boolean
  /** The IDs that scripts have asked to install on the way to this build. */
  installing?: string[]
}

/** A build whose targets are done, as a command gets it. */
export interface Build {
  project: Project
  roots: Located[]
  targets: Target[]
  planner: Planner
  scheduler: Scheduler
  log: BuildLog
  /** Builds and places further units. */
  run: (units: Unit[]) => Promise<void>
  /** Fails if a warning is denied. It has been called already, except for `doc`, whose rustdoc has yet to run. */
  verdict: () => Promise<void>
}

/** What is at hand before the first stage. */
interface Ahead {
  last: LastBuild | undefined
  nativeTools: NativeTools
}

const ATTEMPTS = 4

/** Builds, and then calls `use` while the built files are still at hand. */
export async function runBuild<T>(
  session: Session,
  options: CompileOptions,
  request: BuildRequest,
  use: (build: Build) => Promise<T> | T,
): Promise<{ value: T; result: BuildResult }> {
  const stages = stageOptions(options)
  const log = new BuildLog(session, stages.report.format, stages.report.explain ?? false)
  const nativeTools = new NativeTools(session)
  try {
    const last = request.resumable ? findLastBuild(session) : undefined
    const built = await runStages(session, stages, { ...request, last, nativeTools }, log, use)
    log.concluded(true)
    return built
  } catch (error) {
    if (!options.asCargo || isBuildFailure(error)) log.concluded(false)
    throw error
  }
}

async function runStages<T>(
  session: Session,
  stages: StageOptions,
  { last, nativeTools, ...request }: BuildRequest & Ahead,
  log: BuildLog,
  use: (build: Build) => Promise<T> | T,
): Promise<{ value: T; result: BuildResult }> {
  if (stages.run.rebuild || stages.run.rebuildAll || stages.report.timings) session.observer.unrepeatable()
  session.cache.dependOnEpoch()

  // Locate.
  // A kept plan repeats what was said while it was made, some of which has been said again by then.
  const events = new Map<string, TpkgEvent>()
  const emit = (event: TpkgEvent): void => {
    const key = 'lasting' in event && event.lasting && JSON.stringify(event)
    if (!key || !events.has(key)) session.emit(event)
    if (key) events.set(key, event)
  }
  let kept = last && resumeBuild({ ...session, emit }, last)
  const project = await openProject({ ...session, emit }, stages.plan, kept?.plan.toolchain)
  if (kept && stages.report.explain)
    session.emit({
      type: 'status',
      verb: 'Resuming',
      subject: `the last build, with ${plural(kept.edited.length, 'edited file')}`,
    })
  const roots =
    kept?.plan.roots ??
    (await findRoots(project, stages.ids, { everywhere: request.everywhere, sha256: stages.plan.sha256 }))
  await fitToRoots(project, roots, request.intent)
  const settings = await buildSettings(project, roots, stages.run.jobs)

  const cargo = await project.cargo()
  const { config, toolchain } = cargo
  log.findings.warningLevel = warningLevel(cargo)

  return againAfterDamage(async (attempt) => {
    if (attempt > 0) kept = undefined
    const placer = project.targetDir
      ? new TargetPlacer(session, project.targetDir, config)
      : new WorkspacePlacer(session)
    // rustc generates all code again if a dependency's path changes. An editor's checks get a path of their own.
    const depsName = `${settings.checkout} ${request.intent === 'check'}`
    const depsDir = session.cache.scratch.stableDir(depsName, kept !== undefined)
    const own = { ...settings, depsDir, nativeTools }
    const scheduler = new Scheduler(own, log, stages.run, placer.place, kept?.unitsIn(depsDir))
    const run = (units: Unit[]): Promise<void> => scheduler.run(units).finally(() => placer.afterRun())
    const scripts = kept?.plan.scripts ?? []
    try {
      // Plan.
      const runScript = async (unit: ScriptUnit, pkg: Located): Promise<ScriptOutput> => {
        scripts.push(unit)
        scheduler.planRestsOn(unit)
        await run([unit])
        return obeyScript(project, scheduler, unit, pkg, stages.scriptInstalls, request.installing)
      }
      const planner = await Planner.create(project, roots, request.intent, { runScript, keepPin: request.keepPin })
      const targets =
        kept?.plan.targets ?? (await (request.plan ? request.plan(planner, roots, project) : planner.targets()))
      if (!kept) askForUnusedExterns(cargo.version, targets)
      const plan = {
        toolchain,
        roots,
        targets,
        scripts,
        events: [...events.values()],
        pins: [...session.cache.directories.pinned],
      }
      const verdict = (): Promise<void> => judge({ project, intent: request.intent, targets, log }, plan.events)
      const keep = (): void => {
        if (request.resumable) keepBuild(scheduler, depsName, () => kept?.planned ?? plannedText(plan, project.sources))
      }

      // Run and place. Each unit's files are placed as soon as it is done.
      if (!request.planOnly) {
        await run([...scripts, ...unitsOf(targets)]).catch((error: unknown) => {
          if (isBuildFailure(error)) keep()
          throw error
        })
        // A script whose result was lost has run again, and may have chosen other crates.
        if (kept && scripts.some(({ id }) => log.entries.get(id)?.report.status === 'compiled')) throw new StoreMiss()
        if (request.intent !== 'install') await placer.complete(targets, scheduler, log)
        keep()
        if (request.intent !== 'doc') await verdict()
      }
      const value = await use({ project, roots, targets, planner, scheduler, log, run, verdict })

      // Report.
      if (!request.silent) log.summarise()
      const result: BuildResult = { units: log.reports() }
      if (stages.report.timings && roots[0])
        result.timings = await writeTimings(session, buildWorkspace(project, roots[0]), log)
      return { value, result }
    } finally {
      await scheduler.close()
    }
  })
}

/** Builds packages and installs them. Package scripts ask for this too, which is why it stands beside `runBuild`. */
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
  const { value, result } = await runBuild(session, options, { intent: 'install', plan, installing }, (build) =>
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
  session.observer.unrepeatable()
  await buildAndInstall(session, { ...options, packages: [id.startsWith('.') ? `${asker.dir}/${id}` : id] }, chain)
}

/** Does what a package script that has run asks of tpkg. */
async function obeyScript(
  project: Project,
  scheduler: Scheduler,
  unit: ScriptUnit,
  pkg: Located,
  installs: StageOptions['scriptInstalls'],
  installing: string[] | undefined,
): Promise<ScriptOutput> {
  const { session, locator } = project
  const { script, outcome } = await scheduler.resultOf(unit)
  if (!script) throw new Error('a script left no output')
  const hasRun = outcome?.from === 'run'
  if (hasRun) session.observer.derived.clear()
  for (const { name, value } of script.requests) {
    if (name === 'clean' && hasRun)
      await removeBuilt(session, buildTree(buildWorkspace(project, pkg)), (it) => it.package === pkg.id)
    if (name === 'install' && !locator.isInstalled(value))
      await installForScript(session, value, pkg, installs, installing)
  }
  return script
}

/** What rustdoc works on is not a unit that can be built, but what it imports is. */
function unitsOf(targets: Target[]): Unit[] {
  return targets.flatMap(({ unit }) => (unit.emit.startsWith('doc') ? prerequisites(unit) : [unit]))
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
