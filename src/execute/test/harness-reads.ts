/**
 * Rust's test harness looks its terminal up before any test runs, even when it prints through a pipe. Counting that would tie
 * every pass to one home and one terminal. So the harness's own reads are taken out of a trace, and any further read counts.
 */
import type { Trace, VariableRead } from '../../toolchain/trace-log'

/** A directory of terminals' descriptions, the subdirectory for a letter, or a description in that. */
const TERMINFO = /^(.*\/\.|(\/etc|\/lib|\/usr\/share)\/)terminfo(\/\w\w?(\/[^/]+)?)?$/
/** Only the program into which rustdoc has merged doc tests reads this. */
const MERGED_RUNNER = 'RUSTDOC_DOCTEST_BIN_PATH'

/** `kind` says whose harness has run: a test program's, or rustdoc's with that of its merged doc tests. */
export function forgetHarnessReads(trace: Trace, kind: 'program' | 'rustdoc', args: string[]): void {
  if (/--color[ =](--test-args=)?always/.test(args.join(' '))) return
  const isOwn = ({ actor }: VariableRead): boolean => actor === 'ownCode'
  if (kind === 'program' || trace.variables.some((read) => isOwn(read) && read.name === MERGED_RUNNER)) {
    const at = trace.variables.findIndex((read) => isOwn(read) && read.name === 'TERM')
    const [term, , dirs] = trace.variables.slice(at)
    const expected = !term?.value ? ['TERM'] : ['TERM', 'TERMINFO', 'TERMINFO_DIRS', ...(dirs?.value ? [] : ['HOME'])]
    const reads = trace.variables.slice(at, at + expected.length)
    if (at >= 0 && reads.every(isOwn) && reads.map(({ name }) => name).join() === expected.join())
      trace.variables.splice(at, expected.length)
  }
  if (trace.variables.some(({ actor, name }) => actor !== 'toolchain' && name.startsWith('TERM'))) return
  for (const path of trace.paths.keys()) if (TERMINFO.test(path)) trace.paths.delete(path)
}
