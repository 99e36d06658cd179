/** Shares out job slots among tpkg, rustc and scripts, in make's way: one token for each free slot. */
import type { Release } from '../../files/lock'
import { os } from '../../os'
import type { BuildContext, JobserverAccess } from '../artifacts'
import { openPipe } from './pipe-tokens'
import { openSemaphore } from './semaphore-tokens'
import type { Tokens } from './tokens'

interface WaitingJob {
  priority: number
  spreads: boolean
  wake: () => void
}

const OFFER_MS = 3

/** A job holds two locks and two streams, and more while its outputs are stored. Node and the cache need the rest. */
const FILES_PER_JOB = 6
const OTHER_FILES = 64

export class Jobserver implements JobserverAccess {
  readonly env
  readonly descriptors
  private readonly waiting: WaitingJob[] = []
  private readonly tokens: number[] = []
  private readonly running = new Set<WaitingJob>()
  private offering: NodeJS.Timeout | undefined
  private closed = false
  /** How many jobs fit in the limit on open files. Further slots are left to the children. */
  private readonly most = Math.max(1, Math.floor((os.openFileLimit() - OTHER_FILES) / FILES_PER_JOB))

  /** `own` slots need no token: one with a jobserver, and all of them without a `pool`, when children share no limit. */
  private constructor(
    private readonly own: number,
    private readonly pool: Tokens | undefined,
  ) {
    this.env = pool?.env ?? {}
    this.descriptors = pool?.descriptors ?? []
  }

  static async open(build: BuildContext): Promise<Jobserver> {
    const pool = await (os.jobserver === 'pipe' ? openPipe : openSemaphore)(build)
    return new Jobserver(pool ? 1 : build.jobs, pool)
  }

  /** Waits for a slot; the highest priority goes first. A job that `spreads` may take further tokens from the pool. */
  async acquire(priority: number, spreads: boolean): Promise<Release> {
    const job = { priority, spreads, wake: (): void => undefined }
    await new Promise<void>((wake) => {
      const after = this.waiting.findIndex((other) => other.priority < priority)
      this.waiting.splice(after < 0 ? this.waiting.length : after, 0, Object.assign(job, { wake }))
      // Deferred, so that all the units that became ready together are queued before one is chosen.
      setImmediate(() => this.dispatch())
    })
    return () => this.release(job)
  }

  close(): void {
    this.closed = true
    for (const token of this.tokens.splice(0)) this.pool?.put(token)
    this.pool?.close()
  }

  private release(job: WaitingJob): void {
    if (this.running.delete(job)) setImmediate(() => (this.isOutranked() ? this.offerFirst() : this.dispatch()))
  }

  private readonly take = (token: number): boolean => {
    this.tokens.push(token)
    this.dispatch()
    return this.wantsToken()
  }

  private dispatch(): void {
    if (this.closed || this.offering) return
    const slots = Math.min(this.most, this.own + this.tokens.length)
    for (let job; this.running.size < slots && (job = this.waiting.shift());) {
      this.running.add(job)
      job.wake()
    }
    this.returnSpareTokens()
    if (this.wantsToken()) this.pool?.listen(this.take)
    else this.pool?.pause()
  }

  private wantsToken(): boolean {
    return this.waiting.length > 0 && this.running.size < this.most
  }

  private isOutranked(): boolean {
    const next = this.waiting[0]?.priority ?? Infinity
    return this.pool !== undefined && [...this.running].some(({ spreads, priority }) => spreads && priority > next)
  }

  /** Leaves a freed token in the pool for a moment, so that a running C build on the critical path can take it first. */
  private offerFirst(): void {
    if (this.closed) return
    this.pool?.pause()
    this.returnSpareTokens()
    this.offering ??= setTimeout(() => {
      this.offering = undefined
      this.dispatch()
    }, OFFER_MS)
  }

  private returnSpareTokens(): void {
    while (this.tokens.length > Math.max(0, this.running.size - this.own)) this.pool?.put(this.tokens.pop() ?? 0)
  }
}
