/** Carries out one parsed command line: runs its operation, prints, and takes its snapshot. */
import { appendFileSync } from 'node:fs'
import { constants } from 'node:os'
import { isBuildFailure, Mismatch, toTpkgError, type TpkgError } from '../base/errors'
import type { TpkgEvent } from '../base/events'
import { succeeds } from '../files/write'
import type { Inheritance } from '../inputs/context'
import { OPERATIONS, type OperationName } from '../operations/all'
import { knownIds } from '../operations/known-ids'
import type { RunOptions } from '../operations/run'
import type { TestOptions } from '../operations/test'
import type { Command } from '../os/operating-system'
import type { CommonOptions } from '../pipeline/options'
import type { BuildResult } from '../pipeline/request'
import { operate, type Operation } from '../pipeline/session'
import { pendingSignals, stopSignals } from '../process/signals'
import { isTerminal } from '../process/terminal'
import type { SnapshotFile } from '../snapshot/file'
import { CommandRun } from '../snapshot/run'
import { FIRST_RUN, type Answer, type Comparison } from '../snapshot/snapshot'
import { BLANKS, commandLine } from '../ui/cargo/blanks'
import { Reporter, type Presentation, type Terminal } from '../ui/reporter'
import { printResult } from '../ui/results'
import { PROCESS_STREAMS } from '../ui/streams'
import { summaryOf, summaryOfFailure } from '../ui/summary'

export interface Call {
  operation: OperationName
  options: Record<string, unknown> & { args?: string[] }
  presentation: Presentation
}

/** What the process does in place of exiting, once all else is done: it becomes a program, or dies of a signal. */
export type Ending = { launch: Command } | { signal: NodeJS.Signals }

export interface Invocation {
  call: Call
  inheritance: Inheritance
  endWith: (ending: Ending) => void
  /** What followed `--`. */
  passed: string[]
  /** Where the line's snapshot is kept, if it has one, and how that compares with the present. */
  snapshot?: { file: SnapshotFile; last: Comparison }
  /** Collects the kinds of thing that the run does, which decide whether V8's bytecode is saved again. */
  activities?: Set<string>
}

const RUNS_ONE_PROGRAM: OperationName[] = ['run', 'do', 'rustc', 'toolRun']

/** Returns the exit code. */
export async function perform(invocation: Invocation): Promise<number> {
  return (await carryOut(invocation, startRun(invocation))).code
}

export function startRun({ snapshot }: Pick<Invocation, 'snapshot'>): CommandRun {
  return new CommandRun({ ...process.env }, snapshot?.last ?? FIRST_RUN)
}

/** Runs the call. An error that `isFinal` accepts is printed and returned; any other is thrown, so Cargo can take over. */
export async function carryOut(
  { call, passed, snapshot, activities, inheritance, endWith }: Invocation,
  commandRun: CommandRun,
  isFinal: (error: TpkgError) => boolean = () => true,
): Promise<{ code: number; error?: TpkgError }> {
  const { operation, presentation } = call
  const { reader } = commandRun
  activities?.add(operation)
  let isBuilt = false
  const terminal = terminalFor(presentation, (name) => reader.env(name))
  const reporter = new Reporter(PROCESS_STREAMS, terminal, presentation)
  const lasting: TpkgEvent[] = []
  let launch: Command | undefined
  let pins: string[] | undefined
  let answer: Answer | undefined
  let ending: Ending | undefined
  let programCode: number | undefined

  const stop = new AbortController()
  const interrupt = (signal: NodeJS.Signals): void => stop.abort(signal)
  for (const signal of stopSignals(inheritance)) process.on(signal, interrupt)
  const keepsParent = presentation.json || call.options.watch
  const options: RunOptions & TestOptions = {
    ...call.options,
    args: [...(call.options.args ?? []), ...passed],
    stdio: presentation.json ? 'capture' : 'inherit',
    signal: stop.signal,
    onLaunch: (command, used) => {
      launch = { ...command, args: [...command.args, ...(call.options.args ?? [])] }
      pins = used
      reporter.voice.launching(commandLine([launch.program, ...launch.args, ...passed]))
    },
    startLater: keepsParent
      ? undefined
      : (command, used) => {
          snapshot?.file.pin(used)
          ending = { launch: command }
        },
    onSignal: keepsParent ? undefined : (signal) => (ending = { signal }),
    onTestFailure: (test) => reporter.voice.testFailed(test),
    onEvent: (event) => {
      activities?.add(event.type === 'unit-end' ? `${event.unit.kind}-${event.unit.status}` : event.type)
      isBuilt ||= event.type === 'built'
      if (!call.options.watch) lasting.push(...whenRepeated(event))
      reporter.event(event)
    },
  }
  try {
    const from = { reader, commandRun: snapshot && commandRun, inheritance }
    const result = await operate(OPERATIONS[operation] as Operation<CommonOptions, object>, options, from)
    conclude(reporter, call, result)
    addToSummary(reader.env('TPKG_SUMMARY'), summaryOf(operation, result), reporter)
    if (snapshot && reader.isRepeatable && !(launch && (presentation.json || presentation.verbose))) {
      answer = { ...printedByRepeat(call, terminal, lasting, result as BuildResult, launch), launch, pins }
      commandRun.answered(answer)
    }
    const code = (result as { exitCode?: number }).exitCode ?? 0
    if (RUNS_ONE_PROGRAM.includes(operation) && !ending) programCode = code
    return { code }
  } catch (caught) {
    const error = toTpkgError(caught)
    if (!isBuilt && !(error instanceof Mismatch) && !isFinal(error)) throw error
    ending = undefined
    if (isBuildFailure(error)) addToSummary(reader.env('TPKG_SUMMARY'), summaryOfFailure(operation, error), reporter)
    reporter.failure(error)
    if (error.code === 'internal' && presentation.verbose)
      reporter.error(`${(error.cause as Error | undefined)?.stack}\n`)
    return { code: error.exitCode, error }
  } finally {
    reporter.reset()
    snapshot?.file.write({ ...commandRun.snapshot(), call, answer })
    await pendingSignals()
    for (const signal of stopSignals(inheritance)) process.off(signal, interrupt)
    const signal = stop.signal.reason as NodeJS.Signals | undefined
    // A program that got the signal too, and then exited in its own way, has the last word.
    if (signal && (programCode === undefined || programCode === 128 + constants.signals[signal])) ending = { signal }
    if (ending) endWith(ending)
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

function addToSummary(file: string | undefined, text: string | undefined, reporter: Reporter): void {
  if (file && text && !succeeds(() => appendFileSync(file, text)))
    reporter.event({ type: 'warning', message: `cannot write to \`${file}\`, which TPKG_SUMMARY names` })
}

/** What the command prints when it finds everything fresh. */
function printedByRepeat(
  call: Call,
  { colour }: Terminal,
  events: TpkgEvent[],
  result: BuildResult,
  launch: Command | undefined,
): Answer {
  const text = { stdout: '', stderr: '' }
  const streams = { stdout: (more: string) => (text.stdout += more), stderr: (more: string) => (text.stderr += more) }
  const reporter = new Reporter(streams, { colour, elapsed: () => BLANKS.time }, call.presentation)
  for (const event of events) reporter.event(event)
  if (launch) reporter.voice.launching(commandLine([launch.program, ...launch.args]) + BLANKS.args)
  const fresh = { status: 'fresh', executor: 'local', reason: 'nothing changed' }
  conclude(reporter, call, { ...result, units: result.units.map((unit) => ({ ...unit, ...fresh })) })
  return text
}

/** The event as a repeated command would emit it, with everything fresh; none if it would not be emitted again. */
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
  if (event.type === 'unit-end')
    return (event.messages ?? event.completes) ? [{ ...event, unit: { ...event.unit, status: 'fresh' } }] : []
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
