/** Carries out one parsed command line: runs its operation, prints, and records what a replay needs. */
import { OPERATIONS, type OperationName } from '../operations/all'
import { knownIds } from '../operations/known-ids'
import type { RunOptions } from '../operations/run'
import type { BuildResult } from '../pipeline/build'
import type { CommonOptions } from '../pipeline/options'
import { operate, type Operation } from '../pipeline/session'
import { toTpkgError, type TpkgError } from '../system/errors'
import type { TpkgEvent } from '../system/events'
import { once } from '../system/memo'
import type { EarlierRun } from '../system/observed'
import { Observer } from '../system/observer'
import { isTerminal, STOP_SIGNALS, type Command } from '../system/process'
import { Reporter, type Presentation, type Terminal } from '../ui/reporter'
import { printResult } from '../ui/results'
import { PROCESS_STREAMS } from '../ui/streams'
import type { Answer, ReplayFile } from '../workcache/replay'

export interface Call {
  operation: OperationName
  options: Record<string, unknown> & { args?: string[] }
  presentation: Presentation
}

export interface Invocation {
  call: Call
  /** What followed `--`. */
  passed: string[]
  replayFile?: ReplayFile<Call>
  earlier?: EarlierRun
  /** Gets a word for each kind of thing that the run does. */
  deeds?: Set<string>
}

/** Returns the exit code. */
export async function perform(invocation: Invocation): Promise<number> {
  return (await carryOut(invocation, observerFor(invocation))).code
}

/** Only a command line that has a replay can keep anything for its next run. */
export function observerFor({
  replayFile,
  earlier = { facts: [], variables: [] },
}: Omit<Invocation, 'call'>): Observer {
  return new Observer({ ...process.env }, replayFile && earlier)
}

/** An error that `isFinal` accepts is printed and returned. Any other is thrown, for a caller that has another way to go on. */
export async function carryOut(
  { call, passed, replayFile, deeds }: Invocation,
  observer: Observer,
  isFinal: (error: TpkgError) => boolean = () => true,
): Promise<{ code: number; error?: TpkgError }> {
  const { operation, presentation } = call
  deeds?.add(operation)
  let isBuilt = false
  const terminal = terminalFor(presentation, (name) => observer.env(name))
  const reporter = new Reporter(PROCESS_STREAMS, terminal, presentation)
  const record = once(() => observer.record())
  const lasting: TpkgEvent[] = []
  let launch: Command | undefined
  let pins: string[] | undefined
  let answer: Answer | undefined

  const stop = new AbortController()
  const interrupt = (signal: NodeJS.Signals): void => stop.abort(signal)
  for (const signal of STOP_SIGNALS) process.on(signal, interrupt)
  const options: RunOptions = {
    ...call.options,
    args: [...(call.options.args ?? []), ...passed],
    stdio: presentation.json ? 'capture' : 'inherit',
    signal: stop.signal,
    onLaunch: (command, used) => {
      launch = { ...command, args: [...command.args, ...(call.options.args ?? [])] }
      pins = used
    },
    onEvent: (event) => {
      deeds?.add(event.type === 'unit-end' ? `${event.unit.kind}-${event.unit.status}` : event.type)
      isBuilt ||= event.type === 'built'
      if (!call.options.watch) lasting.push(...whenRepeated(event))
      reporter.event(event)
    },
  }
  try {
    const result = await operate(OPERATIONS[operation] as Operation<CommonOptions, object>, options, observer)
    conclude(reporter, call, result)
    const { repeatable } = record()
    if (replayFile && repeatable && !(launch && (presentation.json || presentation.verbose))) {
      const text = { stdout: '', stderr: '' }
      const again = new Reporter(
        { stdout: (more) => (text.stdout += more), stderr: (more) => (text.stderr += more) },
        { colour: terminal.colour },
        presentation,
      )
      for (const event of lasting) again.event(event)
      const units = (result as BuildResult).units.map((unit) => ({
        ...unit,
        status: 'fresh',
        executor: 'local',
        reason: 'nothing changed',
      }))
      conclude(again, call, { ...result, units })
      answer = { ...text, launch, pins }
    }
    return { code: (result as { exitCode?: number }).exitCode ?? 0 }
  } catch (caught) {
    const error = toTpkgError(caught)
    if (!isBuilt && !isFinal(error)) throw error
    reporter.failure(error)
    if (error.code === 'internal' && presentation.verbose)
      reporter.error(`${(error.cause as Error | undefined)?.stack}\n`)
    return { code: error.exitCode, error }
  } finally {
    reporter.reset()
    replayFile?.save(call, record(), answer)
    for (const signal of STOP_SIGNALS) process.off(signal, interrupt)
  }
}

/** Prints the IDs that a shell offers for completion. */
export async function printKnownIds(): Promise<number> {
  PROCESS_STREAMS.stdout((await operate(knownIds, {})).map((id) => `${id}\n`).join(''))
  return 0
}

/** Reports a command line that could not be parsed, and returns the exit code. */
export function refuse(error: TpkgError, presentation: Presentation): number {
  new Reporter(
    PROCESS_STREAMS,
    terminalFor(presentation, (name) => process.env[name]),
    presentation,
  ).failure(error)
  return error.exitCode
}

function conclude(reporter: Reporter, { operation, presentation }: Call, result: object): void {
  reporter.reset()
  if (presentation.json) reporter.document(result)
  else printResult(operation, result, reporter, process.cwd())
  reporter.finish()
}

/** What becomes of an event in a run that finds everything fresh. */
function whenRepeated(event: TpkgEvent): TpkgEvent[] {
  if (event.type === 'built')
    return [
      {
        ...event,
        compiled: 0,
        compiledRemotely: 0,
        restored: 0,
        remote: 0,
        fresh: event.compiled + event.restored + event.fresh,
      },
    ]
  if (event.type === 'cargo-message' && 'fresh' in event.message)
    return [{ ...event, message: { ...event.message, fresh: true } }]
  return ('lasting' in event && event.lasting) || event.type === 'diagnostic' || event.type === 'cargo-message'
    ? [event]
    : []
}

function terminalFor({ color = 'auto' }: Presentation, env: (name: string) => string | undefined): Terminal {
  const interactive = isTerminal(2) && env('TERM') !== 'dumb'
  const colour = color === 'always' || (color === 'auto' && interactive && !env('NO_COLOR'))
  return { colour, columns: interactive ? () => process.stderr.columns || 80 : undefined }
}
