/** Shares out job slots among tpkg, rustc and scripts, in make's way: one byte in a pipe for each free slot. */

import { closeSync, constants, openSync, writeSync } from 'node:fs'
import { Socket, type SocketConstructorOpts } from 'node:net'
import type { Release } from '../../files/lock'
import { os } from '../../os'
import type { Env } from '../../os/operating-system'
import { inheritedJobserver } from '../../process/make-flags'
import type { Session } from '../../workcache/cache'

interface WaitingJob {
  priority: number
  spreads: boolean
  wake: () => void
}

const OFFER_MS = 3

/** A job holds two locks and two streams, and more while its outputs are stored. Node and the cache need the rest. */
const FILES_PER_JOB = 6
const OTHER_FILES = 64

export class Jobserver {
  /** For a child that is given `descriptors` as 3 and 4. */
  readonly env: Env = {}
  readonly descriptors: number[] = []
  private readonly waiting: WaitingJob[] = []
  private readonly tokens: number[] = []
  private socket: Socket | undefined
  private readonly running = new Set<WaitingJob>()
  private offering: NodeJS.Timeout | undefined
  private closed = false
  /** How many jobs fit in the limit on open files. Further slots are left to the children. */
  private readonly most = Math.max(1, Math.floor((os.openFileLimit() - OTHER_FILES) / FILES_PER_JOB))

  /** `own` slots need no token: one with a jobserver, and all of them without a `pipe`, when children share no limit. */
  private constructor(
    private readonly own: number,
    private readonly pipe?: string,
    isInherited = false,
  ) {
    if (pipe === undefined) return
    const shared = openSync(pipe, constants.O_RDWR)
    this.descriptors = [shared, shared]
    const flags = '-j --jobserver-fds=3,4 --jobserver-auth=3,4'
    this.env = isInherited
      ? { CARGO_MAKEFLAGS: flags, MAKEFLAGS: flags, MFLAGS: undefined }
      : { CARGO_MAKEFLAGS: flags }
  }

  /** `dir` must not be in use by another build. A pipe that an earlier build made there is reused, unless it is still open. */
  static async open(session: Session, jobs: number, dir: string): Promise<Jobserver> {
    const pipe = `${dir}/.jobserver`
    const inherited = inheritedJobserver(session.reader.environment)
    if (inherited) return new Jobserver(1, inherited.pipe, true)
    if (!(await os.makePipe(pipe))) return new Jobserver(jobs)
    const server = new Jobserver(1, pipe)
    for (let i = 1; i < jobs; i++) server.put(0x7c)
    return server
  }

  /** Waits for a slot; the highest priority goes first. A job that `spreads` may take further tokens from the pipe. */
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
    for (const token of this.tokens.splice(0)) this.put(token)
    this.socket?.destroy()
    if (this.descriptors[0] !== undefined) closeSync(this.descriptors[0])
  }

  private release(job: WaitingJob): void {
    if (this.running.delete(job)) setImmediate(() => (this.isOutranked() ? this.offerFirst() : this.dispatch()))
  }

  /** Children need a blocking descriptor and Node a non-blocking one, so the pipe is opened a second time. */
  private openSocket(pipe: string): Socket {
    const fd = openSync(pipe, constants.O_RDWR | constants.O_NONBLOCK)
    const buffer = Buffer.alloc(1)
    const callback = (): boolean => {
      this.tokens.push(buffer[0] ?? 0)
      this.dispatch()
      return this.wantsToken()
    }
    return new Socket({ fd, writable: false, onread: { buffer, callback } } as SocketConstructorOpts)
  }

  private dispatch(): void {
    if (this.closed || this.offering) return
    const slots = Math.min(this.most, this.own + this.tokens.length)
    for (let job; this.running.size < slots && (job = this.waiting.shift());) {
      this.running.add(job)
      job.wake()
    }
    this.returnSpareTokens()
    if (this.wantsToken() && this.pipe !== undefined) (this.socket ??= this.openSocket(this.pipe)).resume()
    else this.socket?.pause()
  }

  private wantsToken(): boolean {
    return this.waiting.length > 0 && this.running.size < this.most
  }

  private isOutranked(): boolean {
    const next = this.waiting[0]?.priority ?? Infinity
    return this.pipe !== undefined && [...this.running].some(({ spreads, priority }) => spreads && priority > next)
  }

  /** Leaves a freed token in the pipe for a moment, so that a running C build on the critical path can take it first. */
  private offerFirst(): void {
    if (this.closed) return
    this.socket?.pause()
    this.returnSpareTokens()
    this.offering ??= setTimeout(() => {
      this.offering = undefined
      this.dispatch()
    }, OFFER_MS)
  }

  private returnSpareTokens(): void {
    while (this.tokens.length > Math.max(0, this.running.size - this.own)) this.put(this.tokens.pop() ?? 0)
  }

  private put(token: number): void {
    if (this.descriptors[0] !== undefined) writeSync(this.descriptors[0], Buffer.of(token))
  }
}
