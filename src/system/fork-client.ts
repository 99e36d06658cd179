/** Asks a fork server for processes. `runtime/fork-server/serve.h` is the other side, and describes the messages. */
import { spawn, type ChildProcess } from 'node:child_process'
import { getSystemErrorName } from 'node:util'
import { textsOf, type Child, type Request } from './child'

/** In the order of the server's own list. */
const REPORTS = ['started', 'stdout', 'stderr', 'exited', 'notStarted', 'ready'] as const
const HEAD_BYTES = 12

export class ForkClient {
  /** Resolves once the server takes requests, or to false if it has ended before that. */
  readonly ready: Promise<boolean>
  private onReady: (isReady: boolean) => void = () => undefined
  private readonly server: ChildProcess
  private readonly ended: Promise<void>
  private readonly children = new Map<number, Child>()
  private requests = 0
  private isUp: boolean
  private unread: Buffer = Buffer.alloc(0)

  /** Starts the server. Every child gets the server's descriptors, and not those of its own request. */
  constructor({ program, args, cwd, env, descriptors }: Request) {
    this.ready = new Promise((resolve) => (this.onReady = resolve))
    this.server = spawn(program, args, { cwd, env, stdio: ['pipe', 'pipe', 'ignore', ...descriptors] })
    this.isUp = this.server.pid !== undefined
    this.server.on('error', () => undefined).stdin?.on('error', () => undefined)
    this.server.stdout?.on('data', (bytes: Buffer) => this.read(bytes))
    this.ended = new Promise((resolve) => this.server.on('close', resolve)).then(() => this.abandonChildren())
  }

  /** It answers as a `Starter` does. The child reads no file until new datestamps are later than `notBefore`. */
  start(request: Request, child: Child, notBefore: number): boolean {
    const texts = textsOf(request)
    if (!this.isUp || texts === undefined) return false
    const message = Buffer.from(`\0\0\0\0${notBefore}\0${request.args.length + 1}\0${texts}`)
    message.writeUInt32LE(message.length - 4)
    this.server.stdin?.write(message)
    const number = this.requests++
    this.children.set(number, child)
    child.afterwards(() => this.children.delete(number))
    return true
  }

  /** Call it when no child is running. */
  close(): Promise<void> {
    this.isUp = false
    this.server.stdin?.end()
    return this.ended
  }

  private read(more: Buffer): void {
    let bytes = this.unread.length > 0 ? Buffer.concat([this.unread, more]) : more
    while (bytes.length >= HEAD_BYTES) {
      const report = REPORTS[bytes.readInt32LE(4)] ?? 'notStarted'
      const value = bytes.readInt32LE(8)
      const end = HEAD_BYTES + (report === 'stdout' || report === 'stderr' ? value : 0)
      if (bytes.length < end) break
      const child = this.children.get(bytes.readInt32LE(0))
      if (report === 'ready') this.onReady(true)
      else if (report === 'started') child?.started(value)
      else if (report === 'exited') child?.exited(value)
      else if (report === 'notStarted') child?.failed(systemError(value))
      else if (value > 0) child?.wrote(report, bytes.subarray(HEAD_BYTES, end))
      else child?.closed(report)
      bytes = bytes.subarray(end)
    }
    this.unread = bytes
  }

  /** The server has been killed, so nobody would learn how these end. */
  private abandonChildren(): void {
    this.isUp = false
    this.onReady(false)
    for (const child of this.children.values()) {
      child.failed(new Error('the program that started it has been killed'))
      child.kill()
    }
  }
}

function systemError(number: number): Error {
  const code = getSystemErrorName(-number)
  return Object.assign(new Error(code), { code })
}
