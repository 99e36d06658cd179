/**
 * Starts processes through the small program in `runtime/launcher`. Node starts one by forking itself, after which it
 * takes a fault for every page that it writes to again. That weighs most in a build of many small crates.
 */
import { spawn, type ChildProcess } from 'node:child_process'
import { EventEmitter } from 'node:events'
import { constants } from 'node:os'
import { Readable } from 'node:stream'
import { getSystemErrorName } from 'node:util'
import type { Env } from './facts'
import { killFamily, sendSignal } from './signals'

/** In the order of the program's own list. */
const REPORTS = ['started', 'stdout', 'stderr', 'exited', 'signalled', 'notStarted', 'ready'] as const
const HEAD_BYTES = 12

/** It has the events of Node's own child process: `spawn` or `error`, and `close` once it and its streams have ended. */
export class LaunchedProcess extends EventEmitter {
  /** It is absent before the start and after the end. */
  pid: number | undefined
  readonly stdout = new Readable({ read: () => undefined })
  readonly stderr = new Readable({ read: () => undefined })

  constructor() {
    super()
    const closed = (stream: Readable): Promise<unknown> => new Promise((resolve) => stream.once('close', resolve))
    const streams = Promise.all([closed(this.stdout), closed(this.stderr)])
    this.once('exit', (...how: unknown[]) => void streams.then(() => this.emit('close', ...how)))
  }

  kill(signal: NodeJS.Signals): boolean {
    return this.pid !== undefined && sendSignal(this.pid, signal)
  }

  take(report: Exclude<(typeof REPORTS)[number], 'ready'>, value: number, bytes: Buffer): void {
    if (report === 'stdout' || report === 'stderr') return void this[report].push(value > 0 ? bytes : null)
    this.pid = report === 'started' ? value : undefined
    if (report === 'started') this.emit('spawn')
    else if (report === 'exited') this.emit('exit', value, null)
    else if (report === 'signalled') {
      const name = Object.entries(constants.signals).find(([, number]) => number === value)?.[0]
      // A real-time signal has no name, by which the caller could work this code out.
      this.emit('exit', 128 + value, name ?? null)
    } else {
      const code = getSystemErrorName(-value)
      this.emit('error', Object.assign(new Error(code), { code }))
    }
  }
}

/** What can start a process in Node's place. */
export interface Starter {
  /** Returns nothing if it leaves this process to Node, to start or to refuse. */
  launch(program: string, args: string[], cwd: string, env: Env): LaunchedProcess | undefined
}

export class Launcher implements Starter {
  /** Resolves once it takes requests, or to false if it has ended before that. */
  readonly ready: Promise<boolean>
  private onReady: (isReady: boolean) => void = () => undefined
  private readonly process: ChildProcess
  private readonly ended: Promise<void>
  private readonly children = new Map<number, LaunchedProcess>()
  private requests = 0
  private isUp: boolean
  private unread: Buffer = Buffer.alloc(0)

  /** Every child gets the `descriptors` as 3, 4, … */
  constructor(program: string, descriptors: number[], args: string[] = [], env: Env = {}) {
    this.ready = new Promise((resolve) => (this.onReady = resolve))
    this.process = spawn(program, args, { cwd: '/', env, stdio: ['pipe', 'pipe', 'ignore', ...descriptors] })
    this.isUp = this.process.pid !== undefined
    this.process.on('error', () => undefined).stdin?.on('error', () => undefined)
    this.process.stdout?.on('data', (bytes: Buffer) => this.read(bytes))
    this.ended = new Promise((resolve) => this.process.on('close', resolve)).then(() => this.abandonChildren())
  }

  /** A fork server's child reads no file until new datestamps are later than `notBefore`. */
  launch(program: string, args: string[], cwd: string, env: Env, notBefore = 0): LaunchedProcess | undefined {
    const variables = Object.entries(env).flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`))
    const texts = [cwd, String(notBefore), String(args.length + 1), program, ...args, ...variables]
    if (!this.isUp || texts.some((text) => text.includes('\0'))) return undefined
    const request = Buffer.from(`\0\0\0\0${texts.join('\0')}\0`)
    request.writeUInt32LE(request.length - 4)
    this.process.stdin?.write(request)
    const child = new LaunchedProcess()
    const number = this.requests++
    const forget = (): boolean => this.children.delete(number)
    this.children.set(number, child.once('close', forget).once('error', forget))
    return child
  }

  /** Call it when no child is running. */
  close(): Promise<void> {
    this.isUp = false
    this.process.stdin?.end()
    return this.ended
  }

  private read(more: Buffer): void {
    let bytes = this.unread.length > 0 ? Buffer.concat([this.unread, more]) : more
    while (bytes.length >= HEAD_BYTES) {
      const report = REPORTS[bytes.readInt32LE(4)] ?? 'notStarted'
      const value = bytes.readInt32LE(8)
      const end = HEAD_BYTES + (report === 'stdout' || report === 'stderr' ? value : 0)
      if (bytes.length < end) break
      if (report === 'ready') this.onReady(true)
      else this.children.get(bytes.readInt32LE(0))?.take(report, value, bytes.subarray(HEAD_BYTES, end))
      bytes = bytes.subarray(end)
    }
    this.unread = bytes
  }

  /** The program has been killed, so nobody would learn how these end. */
  private abandonChildren(): void {
    this.isUp = false
    this.onReady(false)
    for (const child of this.children.values()) {
      if (child.pid !== undefined) killFamily(child.pid)
      child.emit('error', new Error('the program that started it has been killed'))
    }
  }
}
