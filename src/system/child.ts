/** A running process, which is the same to its caller whether Node, the addon or a fork server has started it. */
import { constants } from 'node:os'
import { StringDecoder } from 'node:string_decoder'
import type { Env } from './facts'
import { killFamily } from './signals'

export const STREAMS = ['stdout', 'stderr'] as const
export type Stream = (typeof STREAMS)[number]

export interface Ending {
  /** 128 plus the signal's number, if a signal ended it. */
  code: number
  signal: NodeJS.Signals | null
}

/** A command with all its variables, and the descriptors that it gets as 3, 4, … */
export interface Request {
  program: string
  args: string[]
  cwd: string
  env: Env
  descriptors: (number | 'ignore')[]
}

/** Starts a process and tells `child` what becomes of it. Returns false if it leaves the process to the next, to start or to refuse. */
export type Starter = (request: Request, child: Child) => boolean

/** The directory, the arguments and the variables as the parts in C take them; nothing if a text cannot be given to a process. */
export function textsOf({ program, args, cwd, env }: Request): string | undefined {
  const variables = Object.entries(env).flatMap(([name, value]) => (value === undefined ? [] : `${name}=${value}`))
  const texts = [cwd, program, ...args, ...variables]
  return texts.join('').includes('\0') ? undefined : `${texts.join('\0')}\0`
}

export class Child {
  /** It is absent before the start and after the end. */
  pid: number | undefined
  isKilled = false
  /** Settles once the process and its streams have ended. */
  readonly ended: Promise<Ending>
  /** Says that it did not start, or that nobody would learn how it ends. */
  failed: (error: unknown) => void = () => undefined
  private resolve: (ending: Ending) => void = () => undefined
  private ending: Ending | undefined
  private readonly open: Map<Stream, StringDecoder>

  /** Only the streams that have a reader are waited for. */
  constructor(private readonly readers: Partial<Record<Stream, (text: string) => void>>) {
    this.open = new Map(STREAMS.filter((stream) => readers[stream]).map((stream) => [stream, new StringDecoder()]))
    this.ended = new Promise((resolve, reject) => ([this.resolve, this.failed] = [resolve, reject]))
  }

  /** Kills it with all that it has started, and reads no more. Something that has escaped may hold its streams open. */
  kill(): void {
    this.isKilled = true
    if (this.pid !== undefined) killFamily(this.pid)
    this.open.clear()
    this.settle()
  }

  /** For a starter to let go of what it holds, however the process ends. */
  afterwards(release: () => void): void {
    this.ended.then(release, release)
  }

  /** A fork server tells the ID of a process only some time after it was asked for. */
  started(pid: number | undefined): void {
    this.pid = pid
    if (this.isKilled) this.kill()
  }

  wrote(stream: Stream, bytes: Buffer): void {
    this.passOn(stream, this.open.get(stream)?.write(bytes))
  }

  closed(stream: Stream): void {
    this.passOn(stream, this.open.get(stream)?.end())
    this.open.delete(stream)
    this.settle()
  }

  /** `status` is its exit code, or minus the number of the signal that ended it. */
  exited(status: number): void {
    const signals = status < 0 ? (Object.entries(constants.signals) as [NodeJS.Signals, number][]) : []
    this.pid = undefined
    this.ending = {
      code: status < 0 ? 128 - status : status,
      signal: signals.find(([, number]) => number === -status)?.[0] ?? null,
    }
    this.settle()
  }

  private passOn(stream: Stream, text: string | undefined): void {
    if (text) this.readers[stream]?.(text)
  }

  private settle(): void {
    if (this.ending && this.open.size === 0) this.resolve(this.ending)
  }
}
