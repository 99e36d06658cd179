/** Runs a suite with its output held back, so that it can be shown in one piece, or not at all. */
import type { TpkgEvent } from '../../base/events'
import type { BuildContext } from '../../execute/artifacts'
import { runSuite, type SuiteOptions, type SuiteResult } from './run-suite'
import type { Suite } from './suites'

export interface HeldRun {
  suite: Suite
  result: SuiteResult
  /** Its standard output. */
  output: string
  /** Emits what it has printed. */
  show: () => void
  /** It may have shown the earlier lines of an edited file, and has to run again without stand-ins. */
  isSuspect: boolean
}

export async function runHeld(
  build: BuildContext,
  suite: Suite,
  options: SuiteOptions,
  signal = build.session.signal,
): Promise<HeldRun> {
  const events: TpkgEvent[] = []
  const session = { ...build.session, signal, emit: (event: TpkgEvent) => void events.push(event) }
  const result = await runSuite({ ...build, session }, suite, { ...options, stdio: 'capture' })
  return {
    suite,
    result: options.stdio === 'inherit' ? { ...result, stdout: '', stderr: '' } : result,
    output: result.stdout,
    show: () => events.forEach((event) => build.session.emit(event)),
    isSuspect:
      suite.compilesOnStandIns && (result.exitCode !== 0 || /\.rs:\d+:\d+/.test(result.stdout + result.stderr)),
  }
}
