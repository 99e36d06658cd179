/** Decides where each unit runs: on a local core if one is free, and otherwise on the engine if it can go there. */
import type { Executor } from '../../system/events'
import type { Release } from '../../system/lock'
import { ForkServer } from '../../toolchain/fork-server'
import type { BuildContext, Means } from '../artifacts'
import type { Cluster } from '../remote/cluster'
import { Jobserver } from './jobserver'

export interface Slot {
  executor: Executor
  release: Release
  means: Means
}

export interface Job {
  unit: string
  priority: number
  /** It may ask the jobserver for slots of its own. */
  spreads: boolean
  mayGoRemote: boolean
}

/** A smaller build would not repay the start of the fork server. */
const LARGE_BUILD = { starts: 3, unitsLeft: 12 }

export class JobSlots {
  private localStarts = 0
  private forkServer: ForkServer | undefined
  private jobserver: Promise<Jobserver> | undefined
  /** The jobs that can run in either place, and wait for room in one. */
  private readonly undecided: { priority: number; decide: (executor: Executor) => void }[] = []
  /** The jobs that run in each place, or wait there. */
  private readonly load = { local: 0, remote: 0 }

  constructor(
    private readonly build: BuildContext,
    private readonly cluster: Cluster | undefined,
    private readonly unitsLeft: () => number,
  ) {}

  async acquire({ unit, priority, spreads, mayGoRemote }: Job): Promise<Slot> {
    if (!mayGoRemote) this.load.local++
    const executor = mayGoRemote ? await this.choose(priority) : 'local'
    let leave = (): void => {
      leave = () => undefined
      this.load[executor]--
      if (this.undecided.length > 0) setImmediate(() => this.dispatch())
    }
    if (executor === 'remote') return { executor, release: () => leave(), means: { env: {}, descriptors: [] } }
    try {
      const [jobserver, tracer] = await Promise.all([this.openJobserver(), this.build.tracer()])
      const held = this.build.headStart?.for(unit)?.handOver('slot')
      const release = held ?? (await jobserver.acquire(priority, spreads))
      const { env, descriptors } = jobserver
      const isLarge = ++this.localStarts >= LARGE_BUILD.starts && this.unitsLeft() >= LARGE_BUILD.unitsLeft
      if (isLarge && typeof tracer !== 'string')
        this.forkServer ??= new ForkServer(tracer, this.build.nativeTools, descriptors)
      const means = { env, descriptors, forkServer: this.forkServer }
      return { executor, means, release: () => (release(), leave()) }
    } catch (error) {
      leave()
      throw error
    }
  }

  /** That may take a process, which a unit can have started while it waits for other things. */
  async openJobserver(): Promise<Jobserver> {
    const { session, jobs, depsDir, headStart } = this.build
    await headStart?.stopping
    return (this.jobserver ??= Promise.resolve(
      headStart?.handOver('jobserver') ?? Jobserver.open(session, jobs, depsDir),
    ))
  }

  async close(): Promise<void> {
    const jobserver = await this.jobserver?.catch(() => undefined)
    await this.forkServer?.close()
    jobserver?.close()
    await this.cluster?.close()
  }

  private choose(priority: number): Promise<Executor> {
    return new Promise((decide) => {
      const after = this.undecided.findIndex((other) => other.priority < priority)
      this.undecided.splice(after < 0 ? this.undecided.length : after, 0, { priority, decide })
      setImmediate(() => this.dispatch())
    })
  }

  /** The longest chain goes first, and so gets a local core, which has the least delay. */
  private dispatch(): void {
    for (let executor; this.undecided.length > 0 && (executor = this.withRoom());) {
      this.load[executor]++
      this.undecided.shift()?.decide(executor)
    }
  }

  private withRoom(): Executor | undefined {
    if (!this.cluster?.isUp) return 'local'
    const { only, jobs } = this.cluster.settings
    if (!only && this.load.local < this.build.jobs) return 'local'
    return this.load.remote < jobs ? 'remote' : undefined
  }
}
