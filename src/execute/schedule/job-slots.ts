/** Decides where each unit runs: on a local core if one is free, and otherwise on the engine if it can go there. */
import type { Executor } from '../../base/events'
import type { Release } from '../../files/lock'
import type { BuildContext, JobserverAccess } from '../artifacts'
import type { Cluster } from '../remote/cluster'
import { Jobserver } from './jobserver'

export interface Slot {
  executor: Executor
  release: Release
  jobserver: JobserverAccess
}

export interface SlotRequest {
  priority: number
  /** Whether the job may take further slots from the jobserver, as a script that runs make does. */
  spreads: boolean
  mayGoRemote: boolean
}

export class JobSlots {
  private jobserver: Promise<Jobserver> | undefined
  /** The jobs that can run in either place, and wait for room in one. */
  private readonly undecided: { priority: number; decide: (executor: Executor) => void }[] = []
  /** How many jobs are running or queued in each place. */
  private readonly load = { local: 0, remote: 0 }

  constructor(
    private readonly build: BuildContext,
    private readonly cluster: Cluster | undefined,
  ) {}

  async acquire({ priority, spreads, mayGoRemote }: SlotRequest): Promise<Slot> {
    if (!mayGoRemote) this.load.local++
    const executor = mayGoRemote ? await this.choose(priority) : 'local'
    let leave = (): void => {
      leave = () => undefined
      this.load[executor]--
      if (this.undecided.length > 0) setImmediate(() => this.dispatch())
    }
    if (executor === 'remote') return { executor, release: () => leave(), jobserver: { env: {}, descriptors: [] } }
    try {
      const jobserver = await this.openJobserver()
      const release = await jobserver.acquire(priority, spreads)
      return { executor, jobserver, release: () => (release(), leave()) }
    } catch (error) {
      leave()
      throw error
    }
  }

  async close(): Promise<void> {
    const jobserver = await this.jobserver?.catch(() => undefined)
    jobserver?.close()
    await this.cluster?.close()
  }

  private openJobserver(): Promise<Jobserver> {
    return (this.jobserver ??= Jobserver.open(this.build))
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
