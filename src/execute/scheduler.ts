/** Runs a graph of units: each as soon as what it needs is there, the longest chain first. */
import { throwIfCancelled } from '../system/errors'
import type { Release } from '../system/lock'
import { once } from '../system/memo'
import { dependenciesFirst } from '../system/order'
import { Tracer, whyNotTraced } from '../toolchain/tracer'
import type { FileOutput } from '../workcache/results'
import { StoreMiss } from '../workcache/store'
import { outDirLabel } from './arguments'
import { compile } from './compile'
import { Jobserver } from './jobserver'
import type { Ledger } from './ledger'
import { Placer } from './place'
import { usePrebuilt } from './prebuilt'
import { criticalPaths } from './priorities'
import { including, readinessOf, type Handoff, type Materials, type Product, type Turn, type Workshop } from './product'
import { runScript } from './script'
import { ownPrerequisite, prerequisites, startsEarly, type Unit } from './unit'

export interface SchedulerOptions {
  /** After a failure, still build all that does not depend on it. */
  keepGoing?: boolean
  /** Ignore stored results for the named packages. */
  rebuild?: boolean
  rebuildAll?: boolean
}

/** What a scheduler is given. It adds the rest of the workshop itself. */
export type Equipment = Omit<Workshop, 'held' | 'scriptFiles' | 'systemValues' | 'observing' | 'tracer'>

interface Task {
  /** Enough for another library to start on. */
  early: Promise<Handoff>
  done: Promise<Product>
}

/** Stops a unit that had not started when another failed. */
class Abandoned extends Error {}

export class Scheduler {
  readonly shop: Workshop
  private readonly tasks = new Map<string, Task>()
  private readonly failures: unknown[] = []
  private readonly placer: Placer
  private readonly held: FileOutput[] = []
  private tracer: Promise<Tracer | string> | undefined
  private jobserver: Promise<Jobserver> | undefined

  constructor(
    shop: Equipment,
    private readonly ledger: Ledger,
    private readonly options: SchedulerOptions,
  ) {
    const { session, toolchain, tool } = shop
    const whyNot = whyNotTraced(session)
    const open = async (): Promise<Tracer | string> =>
      whyNot ?? Tracer.open(session, toolchain, await tool('linker', ['cc']))
    const tracer = (): Promise<Tracer | string> => (this.tracer ??= open())
    this.shop = {
      ...shop,
      held: () => this.held,
      scriptFiles: new Set(),
      systemValues: new Map(),
      observing: whyNot === undefined,
      tracer,
    }
    this.placer = new Placer(shop.session)
  }

  /** May be called again; what is built stays built. It ends only when nothing is running any more. */
  async build(roots: Unit[]): Promise<void> {
    const order = dependenciesFirst(roots, (unit) => (this.tasks.has(unit.id) ? [] : prerequisites(unit))).filter(
      ({ id }) => !this.tasks.has(id),
    )
    const { results } = this.shop.session.cache
    const priorities = once(() => criticalPaths(order, (unit) => results.history(slotOf(unit))?.ms))
    this.ledger.planned(order)
    for (const unit of order)
      this.tasks.set(
        unit.id,
        this.start(unit, () => priorities().get(unit) ?? 0),
      )

    const finishing = order.map(async (unit) => (await this.product(unit)).ready)
    await Promise.all(finishing.map((it) => it.catch((error: unknown) => this.failures.push(error))))
    await this.placer.finish()
    throwIfCancelled(this.shop.session.signal)
    const failures = this.failures.filter((error) => !(error instanceof Abandoned))
    if (failures.length > 0) throw failures.find((error) => error instanceof StoreMiss) ?? failures[0]
  }

  product(unit: Unit): Promise<Product> {
    return this.task(unit).done
  }

  /** What a unit is built from. */
  async materials(unit: Unit): Promise<Materials> {
    const early = startsEarly(unit)
    const own = ownPrerequisite(unit)
    const deps = unit.deps.map(async (dep): Promise<Materials['deps'][number]> => [
      dep,
      await this.task(dep.unit)[early ? 'early' : 'done'],
    ])
    const [ownProduct, ...resolved] = await Promise.all([own && this.product(own), ...deps])
    return { own: ownProduct, deps: resolved }
  }

  async close(): Promise<void> {
    ;(await this.jobserver?.catch(() => undefined))?.close()
    const tracer = await this.tracer?.catch(() => undefined)
    if (tracer instanceof Tracer) tracer.close()
  }

  private task({ id, name }: Unit): Task {
    const task = this.tasks.get(id)
    if (!task) throw new Error(`${name} has not been scheduled`)
    return task
  }

  private start(unit: Unit, priority: () => number): Task {
    let announce: (early: Handoff) => void = () => undefined
    const metadata = new Promise<Handoff>((resolve) => (announce = resolve))
    const own = this.materials(unit).then((materials) =>
      this.run(unit, materials, priority, announce).catch((error: unknown) => {
        this.failures.push(error)
        throw error
      }),
    )
    // A library that started early can finish before its dependencies, and whatever links it needs those too.
    const done = own.then(async (product) => {
      if (!startsEarly(unit)) return product
      const below = await Promise.all(unit.deps.map((dep) => this.product(dep.unit)))
      return including(product, below)
    })
    const early = Promise.race([metadata, done])
    early.catch(() => undefined)
    return { early, done }
  }

  private async run(
    unit: Unit,
    materials: Materials,
    priority: () => number,
    announce: (early: Handoff) => void,
  ): Promise<Product> {
    const { shop, ledger } = this
    if (unit.type === 'prebuilt') return usePrebuilt(shop, unit)
    const turn = this.turn(unit, materials, priority)
    if (unit.type === 'script') {
      const product = await runScript(shop, unit, materials, turn)
      ledger.labels.set(outDirLabel(unit), product.script?.outDir ?? '')
      ledger.finished(unit, product, { paths: [], written: false })
      return product
    }
    const product = await compile(shop, unit, materials, turn, announce)
    this.held.push(...product.files.map(({ file }) => file))
    if (product.stdout)
      shop.session.emit({ type: 'output', stream: unit.emit === 'pretty' ? 'stdout' : 'stderr', text: product.stdout })
    ledger.finished(unit, product, await this.placer.place(unit, product))
    return product
  }

  private turn(unit: Unit, materials: Materials, priority: () => number): Turn {
    const { shop, ledger, options } = this
    const forced = options.rebuildAll ? '--rebuild-all' : options.rebuild && unit.named ? '--rebuild' : undefined
    let server: Jobserver
    let release: Release | undefined
    return {
      force: forced && !ledger.entries.has(unit.id) ? `${forced} was given` : undefined,
      slots: [`${slotOf(unit)} ${unit.pkg.local ? unit.pkg.dir : shop.checkout}`, slotOf(unit)],
      admit: async () => {
        await Promise.all([readinessOf(materials), shop.tracer()])
        server = await (this.jobserver ??= Jobserver.open(shop.session, shop.jobs))
        release = await server.acquire(priority(), unit.type === 'script')
        if (!shop.session.signal?.aborted && (this.failures.length === 0 || options.keepGoing)) return release
        release()
        throw new Abandoned()
      },
      start: (reason) => {
        ledger.started(unit, reason)
        return server
      },
      stop: (failed) => {
        ledger.stopped(unit)
        // After a failure the slot is kept until that is known, so that nothing else starts in it.
        if (!failed) release?.()
      },
      message: (line) => ledger.message(unit, line),
    }
  }
}

/** Where a unit's history is kept, in any checkout. It does not change with flags or features. */
function slotOf(unit: Unit): string {
  const how = unit.type === 'compile' ? [unit.emit, unit.harness, unit.clippy] : []
  return [unit.pkg.id, unit.pkg.local ? '' : unit.pkg.version, unit.kind, unit.name, unit.onHost, ...how].join(' ')
}
