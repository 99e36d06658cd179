/** Runs a graph of units: each as soon as what it needs is there, the longest chain first. */
import { isBuildFailure, throwIfCancelled, type TpkgError } from '../../base/errors'
import { once } from '../../base/memo'
import { dependenciesFirst } from '../../base/order'
import type { Release } from '../../files/lock'
import { NativeTools } from '../../toolchain/native-tools'
import { Tracer, whyNotTraced } from '../../toolchain/tracer'
import {
  ownPrerequisite,
  prerequisites,
  startsEarly,
  type CompileUnit,
  type ScriptUnit,
  type Unit,
} from '../../unit/unit'
import { StoreMiss } from '../../workcache/store'
import {
  including,
  type Artifacts,
  type BuildContext,
  type DependencyOutputs,
  type JobSlot,
  type UnitResult,
} from '../artifacts'
import { Confinement } from '../confine/confinement'
import type { Permissions } from '../confine/permissions'
import type { Cluster } from '../remote/cluster'
import type { BuildLog, Placed } from '../report/build-log'
import { dropCopies, metadataOnly, PLAIN_COMPILER, type Compiler } from '../rustc/compile'
import { usePrebuilt } from '../rustc/prebuilt'
import { configuredScript, runScript } from '../script/script'
import { outDirLabel } from '../source-paths/remap'
import { JobSlots } from './job-slots'
import { criticalPaths } from './priorities'
import { Abandoned, historyKeyOf, takeTurn } from './turn'

export interface SchedulerOptions {
  /** How many processes may run at once. Default: the number of processors. A negative number leaves that many free. */
  jobs?: number
  /** After a failure, still build all that does not depend on it. */
  keepGoing?: boolean
  /** Ignore stored results for the named packages. */
  rebuild?: boolean
  rebuildAll?: boolean
}

/** What a scheduler is given. It adds the rest of the build's context itself. */
export type BuildSettings = Omit<
  BuildContext,
  'nativeTools' | 'linkedFiles' | 'systemValues' | 'observing' | 'tracer' | 'tracksSources' | 'isConfined' | 'sandboxOf'
> & {
  /** Given if the build is confined. */
  permissions?: Permissions
  /** Given if units may run on an engine. */
  openCluster?: (build: BuildContext) => Cluster
}

interface Task {
  /** The unit's metadata, which is enough for another library to start on. */
  early: Promise<Artifacts>
  done: Promise<UnitResult>
  /** Resolves when the unit's files are there, or its failure has been noted. */
  settled?: Promise<void>
}

/** The outcome of one unit in a build. */
export interface Finished {
  /** The artifacts that dependent libraries started on. */
  early: Artifacts
  result: UnitResult
  /** The messages that it gave, and the files that were placed for it. */
  messages: string[]
  placed: string[]
}

/** The units of the last build, from its snapshot. */
export interface EarlierUnits {
  /** The unit's last outcome, if that is still valid. Called only once all its prerequisites, `below`, have been taken over. */
  takeOver(build: BuildContext, unit: Unit, below: Finished[]): Finished | undefined
  placedBefore(unit: Unit): string[] | undefined
}

export class Scheduler {
  readonly buildContext: BuildContext
  readonly confinement: Confinement
  compiler: Compiler = PLAIN_COMPILER
  private readonly tasks = new Map<string, Task>()
  /** The units that have been looked up or run. */
  readonly finished = new Map<Unit, Finished>()
  /** The units whose compiler or script failed, with the errors. */
  readonly failed = new Map<Unit, unknown>()
  /** The messages of the units that have been started. */
  readonly messages = new Map<Unit, string[]>()
  /** The units that were taken over from the last build. */
  private readonly takenOver = new Map<string, Finished>()
  /** The units whose results shape the plan. */
  private readonly planning = new Set<string>()
  private readonly failures: unknown[] = []

  private tracer: Promise<Tracer | string> | undefined
  private readonly cluster: Cluster | undefined
  private readonly slots: JobSlots

  constructor(
    build: BuildSettings,
    private readonly log: BuildLog,
    private readonly options: SchedulerOptions,
    /** Puts a finished unit's files where the user sees them. `before` is where the resumed build put them. */
    private readonly place: (
      build: BuildContext,
      unit: CompileUnit | ScriptUnit,
      result: UnitResult,
      before?: string[],
    ) => Promise<Placed>,
    private readonly earlier: EarlierUnits | undefined,
  ) {
    const { session, toolchain } = build
    const nativeTools = new NativeTools(session)
    const whyNot = whyNotTraced(session)
    const open = async (): Promise<Tracer | string> =>
      whyNot ?? Tracer.open(session, toolchain, await nativeTools.tracerLibrary())
    const tracer = (): Promise<Tracer | string> => (this.tracer ??= open())
    this.buildContext = {
      ...build,
      nativeTools,
      linkedFiles: new Map(),
      systemValues: new Map(),
      observing: whyNot === undefined,
      tracer,
      tracksSources: ({ id, pkg }) => pkg.local && !this.planning.has(id),
      isConfined: build.permissions !== undefined,
      sandboxOf: (unit, outputs) => this.confinement.sandboxOf(unit, outputs),
    }
    this.confinement = new Confinement(this.buildContext, build.permissions)
    this.cluster = build.openCluster?.(this.buildContext)
    this.slots = new JobSlots(this.buildContext, this.cluster)
  }

  /** Builds `roots` and all that they need, and ends only when nothing is running. A later call skips what is built. */
  async run(roots: Unit[]): Promise<void> {
    const order = dependenciesFirst(roots, (unit) => (this.tasks.has(unit.id) ? [] : prerequisites(unit))).filter(
      ({ id }) => !this.tasks.has(id),
    )
    const { results } = this.buildContext.session.cache
    const rest: Unit[] = []
    const priorities = once(() => criticalPaths(rest, (unit) => results.history(historyKeyOf(unit))?.ms))
    const ids = new Set(order.map(({ id }) => id))
    const hasTwin = (unit: Unit): unit is CompileUnit & { built: Unit } =>
      unit.type === 'compile' && ids.has(unit.built?.id ?? '')
    this.log.planned(order.filter((unit) => !hasTwin(unit)))
    const needs = (unit: Unit): Unit[] => (hasTwin(unit) ? [...prerequisites(unit), unit.built] : prerequisites(unit))
    if (this.earlier) this.takeOver(this.earlier, order.some(hasTwin) ? dependenciesFirst(order, needs) : order, needs)
    rest.push(...order.filter(({ id }) => !this.tasks.has(id)))
    for (const unit of rest)
      this.tasks.set(
        unit.id,
        this.start(unit, () => priorities().get(unit) ?? 0),
      )

    await Promise.all(rest.map(async (unit) => this.task(unit).settled))
    throwIfCancelled(this.buildContext.session.signal)
    const failures = this.failures.filter((error) => !(error instanceof Abandoned))
    if (failures.length > 0) throw failures.find((error) => error instanceof StoreMiss) ?? failures[0]
    if (!this.options.keepGoing) this.log.tally.requireNoneDenied()
  }

  /** Marks a unit that planning is about to run. An edit to any of its files then calls for a new plan. */
  planRestsOn(unit: Unit): void {
    for (const { id } of dependenciesFirst([unit], prerequisites)) this.planning.add(id)
  }

  resultOf(unit: Unit): Promise<UnitResult> {
    return this.task(unit).done
  }

  /** Waits for the outputs that a unit is built from. */
  async dependencyOutputs(unit: Unit): Promise<DependencyOutputs> {
    const early = startsEarly(unit)
    const own = ownPrerequisite(unit)
    const deps = unit.deps.map(async (dep): Promise<DependencyOutputs['deps'][number]> => [
      dep,
      await this.task(dep.unit)[early ? 'early' : 'done'],
    ])
    const [ownResult, ...resolved] = await Promise.all([own && this.resultOf(own), ...deps])
    return { own: ownResult, deps: resolved }
  }

  /** Waits for a job slot that no unit wants. */
  async idleSlot(): Promise<Release> {
    return (await this.slots.acquire({ priority: -1, spreads: false, mayGoRemote: false })).release
  }

  async close(): Promise<void> {
    await this.tracer?.catch(() => undefined)
    await this.slots.close()
  }

  private task({ id, name }: Unit): Task {
    const task = this.tasks.get(id)
    if (!task) throw new Error(`${name} has not been scheduled`)
    return task
  }

  /** Takes over each earlier unit that is built only from others that were taken over. */
  private takeOver(earlier: EarlierUnits, order: Unit[], needs: (unit: Unit) => Unit[]): void {
    const { buildContext: build, takenOver } = this
    const used: string[] = []
    for (const unit of order) {
      const below = needs(unit).map(({ id }) => takenOver.get(id))
      const finished =
        !this.tasks.has(unit.id) && below.every((it) => it !== undefined) && earlier.takeOver(build, unit, below)
      if (!finished) continue
      const { early, result, messages, placed } = finished
      takenOver.set(unit.id, finished)
      this.tasks.set(unit.id, { early: Promise.resolve(early), done: Promise.resolve(result) })
      if (result.outcome) used.push(result.outcome.id)
      for (const line of messages) this.log.message(unit, line)
      this.takeIn(unit, result)
      this.compiler.tookOver(unit, result)
      this.log.finished(unit, result, { paths: placed, written: false })
    }
    build.session.cache.results.reuse(used)
  }

  private start(unit: Unit, priority: () => number): Task {
    const said = { messages: [], placed: [] }
    this.messages.set(unit, said.messages)
    let announce: (early: Artifacts) => void = () => undefined
    const metadata = new Promise<Artifacts>((resolve) => (announce = resolve))
    const own = this.dependencyOutputs(unit).then((dependencyOutputs) =>
      this.execute(
        unit,
        this.turnOf(unit, dependencyOutputs, priority, said.messages),
        dependencyOutputs,
        announce,
        said,
      ).catch((error: unknown) => {
        if (isBuildFailure(error)) {
          this.failed.set(unit, error)
          this.log.failed(unit, dependencyOutputs.own?.script, error as TpkgError)
        }
        this.failures.push(error)
        throw error
      }),
    )
    // A library that started early can finish before its dependencies, and whatever links it needs those too.
    const done = own.then(async (result) => {
      if (!startsEarly(unit)) return result
      const below = await Promise.all(unit.deps.map((dep) => this.resultOf(dep.unit)))
      return including(result, below)
    })
    const early = Promise.race([metadata, done])
    const keep = async (): Promise<void> => {
      const finished = { early: await early, result: await done }
      await finished.result.ready
      this.finished.set(unit, { ...finished, ...said })
    }
    const settled = keep().catch((error: unknown) => void this.failures.push(error))
    return { early, done, settled }
  }

  private turnOf(
    unit: Unit,
    dependencyOutputs: DependencyOutputs,
    priority: () => number,
    messages: string[],
  ): JobSlot {
    const { buildContext: build, log, slots, options } = this
    const forced = options.rebuildAll ? '--rebuild-all' : options.rebuild && unit.named ? '--rebuild' : undefined
    const force = forced && !log.entries.has(unit.id) ? `${forced} was given` : undefined
    const mayStart = (): boolean => (this.failures.length === 0 && !log.tally.hasDenied) || options.keepGoing === true
    return takeTurn({ build, log, slots, mayStart }, { unit, dependencyOutputs, priority, force, messages })
  }

  private async execute(
    unit: Unit,
    jobSlot: JobSlot,
    dependencyOutputs: DependencyOutputs,
    announce: (early: Artifacts) => void,
    said: Pick<Finished, 'placed'>,
  ): Promise<UnitResult> {
    const { buildContext: build } = this
    if (unit.type === 'prebuilt') return usePrebuilt(build, unit)
    const conclude = async (result: UnitResult): Promise<UnitResult> => {
      this.takeIn(unit, result)
      const placed = await this.place(build, unit, result, this.earlier?.placedBefore(unit))
      said.placed = placed.paths
      this.log.finished(unit, result, placed)
      return result
    }
    if (unit.type === 'script')
      return conclude(
        unit.lines
          ? configuredScript(build, unit, unit.lines)
          : await runScript(build, unit, dependencyOutputs, jobSlot),
      )
    const twin = unit.built && !jobSlot.force ? this.tasks.get(unit.built.id) : undefined
    if (twin) {
      // The library is built anyway, and that gives its metadata too.
      announce(await twin.early)
      return conclude(metadataOnly({ ...(await twin.done), outcome: undefined, stdout: undefined }))
    }
    const request = { build, unit, dependencyOutputs, jobSlot, announce, remote: this.cluster, copies: new Map() }
    try {
      return await conclude(await this.compiler.compile(request))
    } finally {
      dropCopies(request)
    }
  }

  private takeIn(unit: Unit, result: UnitResult): void {
    const { buildContext: build, log } = this
    const { script, files, stdout } = result
    this.confinement.takeIn(unit, result)
    if (unit.type === 'script') log.labels.set(outDirLabel(build, unit), script?.outDir ?? '')
    for (const { file } of files) build.linkedFiles.set(file.name, file)
    if (unit.type !== 'compile' || !stdout) return
    // What a macro prints is passed on as Cargo does it, unless stdout is tpkg's own.
    const stream = unit.emit === 'pretty' || build.checkoutState.kind === 'target' ? 'stdout' : 'stderr'
    build.session.emit({ type: 'output', stream, text: stdout })
  }
}
