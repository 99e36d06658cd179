/** Starts processes and waits for them. Arguments are never seen by a shell. */
import type { Socket } from 'node:net'
import { constants } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'
import { cancelled, errno, messageOf, throwIfCancelled, TpkgError } from '../base/errors'
import type { Context, Inheritance } from '../inputs/context'
import { os } from '../os'
import type { Command, Env } from '../os/operating-system'
import { prepareProgram, prepareTool, type Stdio } from './spawn'
import { STOP_SIGNALS, stopSignals } from './signals'
import { isTerminal } from './terminal'

export interface ProcessOptions {
  /**
   * `background`, the default: its output is read, and cancellation kills it with all that it started.
   * `foreground`: takes over the terminal, and decides for itself what a signal means.
   */
  mode?: 'background' | 'foreground'
  /** Whether it is one of the user's programs, which gets all that tpkg inherited. A tool gets only the ignored signals. */
  inherits?: boolean
  /** Descriptors to pass to a tool as 3, 4, … */
  descriptors?: number[]
  /** Whether to return once the process has ended, even if something that it started still holds its output open. */
  leavesChildren?: boolean
  /** Gets the text as it comes, which is then not collected. */
  onStdout?: (text: string) => void
  onStderr?: (text: string) => void
}

export interface Exit {
  /** 128 plus the signal's number, if a signal ended it. */
  code: number
  signal: NodeJS.Signals | null
  stdout: string
  stderr: string
}

type Caller = Pick<Context, 'signal' | 'emit' | 'inheritance'> & { reader: { environment: Env } }

/** For starting a process outside any operation, with nothing to cancel it and nobody to tell. */
export function plainCaller(environment: Env, inheritance?: Inheritance): Caller {
  return { reader: { environment }, signal: undefined, emit: () => undefined, inheritance }
}

const LAST_OUTPUT_MS = 100

export async function runProcess(context: Caller, command: Command, streams: ProcessOptions = {}): Promise<Exit> {
  context.emit({ type: 'command', program: command.program, args: command.args, cwd: command.cwd })
  return tryToStart(command, () => {
    throwIfCancelled(context.signal)
    return start(context, command, streams)
  })
}

/** Calls `start`, again if the program is busy, and turns its failure into an error for the user. */
export async function tryToStart<T>(command: Command, start: () => T | Promise<T>): Promise<T> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await start()
    } catch (error) {
      if (error instanceof TpkgError) throw error
      // A new executable stays busy while a child that was forked during its writing has not yet called exec.
      if (errno(error) === 'ETXTBSY' && attempt < 20) await sleep(10 * attempt)
      else throw cannotStart(command, error)
    }
  }
}

export function cannotStart({ program }: Pick<Command, 'program'>, error: unknown): TpkgError {
  const missing = errno(error) === 'ENOENT'
  const cause = missing ? 'no such program' : errno(error) === 'EACCES' ? 'permission denied' : messageOf(error)
  return new TpkgError(missing ? 'tool-not-found' : 'io', `cannot run \`${program}\`: ${cause}`, { cause: error })
}

async function start(caller: Caller, command: Command, streams: ProcessOptions): Promise<Exit> {
  const { reader, signal, inheritance } = caller
  const { mode = 'background', descriptors = [] } = streams
  const standard: Stdio = mode === 'foreground' ? [0, 1, 2] : ['ignore', 'pipe', 'pipe']
  const spawn = await (streams.inherits && inheritance
    ? prepareProgram(command, standard, reader.environment, inheritance)
    : prepareTool(command, [...standard, ...descriptors], reader.environment, inheritance))
  throwIfCancelled(signal)
  const child = spawn()
  const text = { stdout: '', stderr: '' }
  child.stdout?.setEncoding('utf8').on('data', streams.onStdout ?? ((more: string) => (text.stdout += more)))
  child.stderr?.setEncoding('utf8').on('data', streams.onStderr ?? ((more: string) => (text.stderr += more)))

  let isKilled = false
  const stop = (): void => {
    if (mode === 'foreground' && STOP_SIGNALS.some((name) => name === signal?.reason)) return
    isKilled = true
    if (child.pid !== undefined && child.exitCode === null && child.signalCode === null) os.killTree(child.pid)
    // A descendant that has escaped may hold the streams open.
    child.stdout?.destroy()
    child.stderr?.destroy()
  }
  // The terminal sends Ctrl-C to the child by itself; sending it again would look like a second press. On Windows every signal
  // comes from the console, and one that Node sends kills outright.
  const forward = (name: NodeJS.Signals): unknown =>
    !os.hasExec || (name === 'SIGINT' && [0, 1, 2].some(isTerminal)) || child.kill(name)
  const forwarded = mode === 'foreground' ? stopSignals(inheritance) : []
  signal?.addEventListener('abort', stop)
  for (const name of forwarded) process.on(name, forward)
  try {
    const ending = await new Promise<Pick<Exit, 'code' | 'signal'>>((resolve, reject) => {
      child.on('error', reject)
      const end = (code: number | null, signal: NodeJS.Signals | null): void =>
        resolve({ code: signal ? 128 + constants.signals[signal] : (code ?? 0), signal })
      child.on('close', end)
      if (streams.leavesChildren) child.on('exit', (code, signal) => stopListening(child, () => end(code, signal)))
    })
    if (isKilled) throw cancelled()
    return { ...ending, ...text }
  } finally {
    signal?.removeEventListener('abort', stop)
    for (const name of forwarded) process.off(name, forward)
  }
}

/** Reads what a process that has ended wrote, and then drops whatever its children write. */
function stopListening(child: ReturnType<typeof os.spawn>, done: () => void): void {
  const stop = (): void => {
    for (const stream of [child.stdout, child.stderr] as (Socket | null)[])
      if (stream && !stream.destroyed) stream.removeAllListeners('data').resume().unref()
    done()
  }
  // All that it wrote is in the streams by now. Node reads them between a timer and an immediate, however late those run.
  const timer = setTimeout(() => setImmediate(stop), LAST_OUTPUT_MS)
  child.on('close', () => clearTimeout(timer))
}

const LONGEST_LINE = 64 << 20

/** Adapts a handler of whole lines to a stream of text. It gets only the start of a line that is over 64 MiB long. */
export function byLine(onLine: (line: string) => void): (text: string) => void {
  let rest = ''
  return (text) => {
    text.split('\n').forEach((part, i) => {
      if (i > 0) {
        onLine(rest.endsWith('\r') ? rest.slice(0, -1) : rest)
        rest = ''
      }
      if (rest.length < LONGEST_LINE) rest += part
    })
  }
}

export function describeExit({ code, signal }: Exit): string {
  return signal ? `signal ${signal}` : `exit code ${code}`
}
