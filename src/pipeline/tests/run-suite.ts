/** Runs one suite, or shows its stored pass. */
import type { FailedProcess } from '../../base/unit-facts'
import type { BuildContext } from '../../execute/artifacts'
import { historyKeyOf } from '../../execute/schedule/turn'
import { runUnlessPassed, type Start } from '../../execute/test/passes'
import { makeDir, pruneEmpty } from '../../files/write'
import type { Command } from '../../os/operating-system'
import { dirname } from '../../os/path'
import { inheritedJobserver } from '../../process/make-flags'
import type { Unit } from '../../unit/unit'
import type { CompileOptions, ProgramOptions } from '../options'
import { runProgram, type ProgramResult } from '../programs'
import type { Suite } from './suites'

export type SuiteOptions = Pick<CompileOptions, 'rebuild' | 'rebuildAll' | 'explain' | 'targetDir'> &
  Pick<ProgramOptions, 'stdio'> & { cached: boolean }

export interface SuiteResult extends ProgramResult {
  cached?: boolean
  /** Why it ran although passes are cached. */
  reason?: string
  /** The ID of its stored pass. */
  pass?: string
  /** How it failed. `copy` is the path of the program, if that was a copy for this run alone. */
  failure?: FailedProcess & { copy?: string }
}

/** The name of the note that says how many milliseconds a unit's tests last took. */
export function durationNote(unit: Unit): string {
  return `duration ${historyKeyOf(unit)}`
}

export async function runSuite(build: BuildContext, suite: Suite, options: SuiteOptions): Promise<SuiteResult> {
  const { session } = build
  const { unit, title } = suite
  let failure: SuiteResult['failure']
  // What a test reads from an open descriptor cannot be observed, so one whose pass may be kept gets only the jobserver's.
  // So does a confined one.
  const descriptors = inheritedJobserver(session.reader.environment)?.descriptors ?? []
  const { inheritance } = session
  const caller =
    (options.cached || suite.confine) && inheritance
      ? { ...session, inheritance: { ...inheritance, descriptors } }
      : session
  const start = async (
    { env, library, log }: Parameters<Start>[0],
    stdio: ProgramOptions['stdio'],
  ): ReturnType<Start> => {
    session.emit({ type: 'status', verb: unit.harness ? 'Running' : 'Doc-tests', subject: title })
    const tmp = unit.env.CARGO_TARGET_TMPDIR && makeDir(unit.env.CARGO_TARGET_TMPDIR)
    const began = Date.now()
    const ended = await suite.launch(async (command, own) => {
      const run = (it: Command): Promise<ProgramResult> =>
        runProgram(caller, it, { stdio }, ({ code, signal }) => {
          if (code !== 0) failure = { command: [command.program, ...command.args], code, signal, copy: own }
        })
      const whole = { ...command, env: { ...command.env, ...env } }
      return { ...(await (suite.confine?.(whole, { reads: [library], writes: [log] }, run) ?? run(whole))), own }
    })
    if (suite.confine && ended.exitCode !== 0) {
      const message = `the doc tests of \`${title}\` are confined, so they lack your variables; \`tpkg permissions allow ${unit.pkg.id} env:NAME\` grants one`
      session.emit({ type: 'warning', message })
    }
    session.cache.results.note(durationNote(unit), String(Date.now() - began))
    if (tmp && !options.targetDir && !suite.sharesTemporaryDir) pruneEmpty(tmp, dirname(tmp))
    return ended
  }
  if (!options.cached) {
    const { exitCode, stdout, stderr } = await start({ env: {} }, options.stdio)
    return { exitCode, stdout, stderr, failure }
  }

  const force = options.rebuildAll || (options.rebuild && unit.named) ? 'a rebuild was asked for' : undefined
  const { unobserved, reason, ...ended } = await runUnlessPassed(build, suite, force, (recording) =>
    start(recording, 'capture'),
  )
  if (reason && options.explain) session.emit({ type: 'status', verb: 'Ran', subject: `${title}, because ${reason}` })
  if (unobserved && options.explain)
    session.emit({ type: 'status', verb: 'Unobserved', subject: `${title}: ${unobserved}` })
  if (ended.cached) {
    session.emit({
      type: 'status',
      verb: 'Cached',
      subject: unit.harness ? title : `doc tests of ${title}`,
      lasting: true,
    })
    for (const stream of ['stdout', 'stderr'] as const)
      session.emit({ type: 'output', stream, text: ended[stream], lasting: true })
  }
  return { ...ended, failure, reason, ...(options.stdio === 'inherit' && { stdout: '', stderr: '' }) }
}
