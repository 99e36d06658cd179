/** The one place that starts processes. Arguments are never seen by a shell. */
import { spawn, type ChildProcess } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { constants } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'
import { isatty } from 'node:tty'
import type { Context } from './context'
import { cancelled, errno, messageOf, throwIfCancelled, TpkgError } from './errors'
import { realpathOf, type Env } from './facts'

export interface Command {
  program: string
  args: string[]
  cwd: string
  /** Laid over the caller's environment; `undefined` unsets. */
  env?: Env
}

export interface Streams {
  /**
   * `background`, the default: in a process group of its own, which is killed whole on cancellation.
   * `prompting`: stays with the terminal, so that it can ask for a password.
   * `foreground`: takes over the terminal, and decides for itself what a signal means.
   */
  mode?: 'background' | 'prompting' | 'foreground'
  /** Descriptors to pass on as 3, 4, … */
  descriptors?: (number | 'ignore')[]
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

type Caller = Pick<Context, 'signal' | 'emit'> & { observer: { environment: Env } }

export const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const

export async function runProcess(context: Caller, command: Command, streams: Streams = {}): Promise<Exit> {
  context.emit({ type: 'command', program: command.program, args: command.args, cwd: command.cwd })
  for (let attempt = 1; ; attempt++) {
    throwIfCancelled(context.signal)
    try {
      return await start(context, command, streams)
    } catch (error) {
      if (error instanceof TpkgError) throw error
      // A new executable stays busy while a child that was forked during its writing has not yet called exec.
      if (errno(error) === 'ETXTBSY' && attempt < 20) await sleep(10 * attempt)
      else throw cannotStart(command, error)
    }
  }
}

function cannotStart({ program }: Command, error: unknown): TpkgError {
  const missing = errno(error) === 'ENOENT'
  const cause = missing ? 'no such program' : errno(error) === 'EACCES' ? 'permission denied' : messageOf(error)
  return new TpkgError(missing ? 'tool-not-found' : 'io', `cannot run \`${program}\`: ${cause}`, { cause: error })
}

function start({ observer, signal }: Caller, command: Command, streams: Streams): Promise<Exit> {
  const { mode = 'background', descriptors = [] } = streams
  const child = spawn(command.program, command.args, {
    cwd: command.cwd,
    env: { ...observer.environment, ...command.env },
    stdio: mode === 'foreground' ? [0, 1, 2, ...descriptors] : ['ignore', 'pipe', 'pipe', ...descriptors],
    detached: mode === 'background' && process.platform !== 'win32',
  })
  const text = { stdout: '', stderr: '' }
  child.stdout?.setEncoding('utf8').on('data', streams.onStdout ?? ((more: string) => (text.stdout += more)))
  child.stderr?.setEncoding('utf8').on('data', streams.onStderr ?? ((more: string) => (text.stderr += more)))

  let killed = false
  const stop = (): void => {
    if (mode === 'foreground' && STOP_SIGNALS.some((name) => name === signal?.reason)) return
    killed = true
    killFamily(child)
  }
  // The terminal sends Ctrl-C to the child by itself; sending it again would look like a second press.
  const forward = (name: NodeJS.Signals): unknown => (name === 'SIGINT' && [0, 1, 2].some(isatty)) || child.kill(name)
  const forwarded = mode === 'foreground' ? STOP_SIGNALS : []
  signal?.addEventListener('abort', stop)
  for (const name of forwarded) process.on(name, forward)

  return new Promise<Exit>((resolve, reject) => {
    child.on('error', reject).on('close', (code, ended) => {
      if (killed) reject(cancelled())
      else resolve({ code: code ?? 128 + (ended ? constants.signals[ended] : 0), signal: ended, ...text })
    })
  }).finally(() => {
    signal?.removeEventListener('abort', stop)
    for (const name of forwarded) process.off(name, forward)
  })
}

function killFamily(child: ChildProcess): void {
  if (child.pid === undefined) return
  killAll([-child.pid, ...family(child.pid)])
  child.stdout?.destroy()
  child.stderr?.destroy()
}

/** Kills the children that a library started in `dir`, whose IDs it does not tell, and all that they started. */
export function killChildrenIn(dir: string): void {
  const there = childrenOf(process.pid).filter((pid) => realpathOf(`/proc/${pid}/cwd`) === realpathOf(dir))
  killAll(there.flatMap(family))
}

function killAll(pids: number[]): void {
  for (const pid of pids) {
    try {
      process.kill(pid, 'SIGKILL')
    } catch {
      // It has ended by itself, or leads no group.
    }
  }
}

/** A process and, where `/proc` tells, its descendants: those that left its group, too. */
function family(pid: number): number[] {
  return [pid, ...childrenOf(pid).flatMap(family)]
}

function childrenOf(pid: number): number[] {
  try {
    const children = readdirSync(`/proc/${pid}/task`).map((id) => readFileSync(`/proc/${pid}/task/${id}/children`))
    return children.join(' ').split(' ').filter(Boolean).map(Number)
  } catch {
    return []
  }
}

/** Adapts a handler of whole lines to a stream of text. */
export function byLine(onLine: (line: string) => void): (text: string) => void {
  let rest = ''
  return (text) => {
    const lines = (rest + text).split('\n')
    rest = lines.pop() ?? ''
    for (const line of lines) onLine(line.replace(/\r$/, ''))
  }
}

export function describeExit({ code, signal }: Exit): string {
  return signal ? `signal ${signal}` : `exit code ${code}`
}
