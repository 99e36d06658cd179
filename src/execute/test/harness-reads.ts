/**
 * Rust's test harness looks its terminal up before any test runs, even when it prints through a pipe. Counting that would tie
 * every pass to one home and one terminal. So the harness's own reads are taken out of a trace, and any further read counts.
 */
import type { Trace, VariableRead } from '../../toolchain/trace-log'

/** A directory of terminals' descriptions, the subdirectory for a letter, or a description in that. */
const TERMINFO = /^(.*\/\.|(\/etc|\/lib|\/usr\/share)\/)terminfo(\/\w\w?(\/[^/]+)?)?$/
/** A doc test's program reads one of these only if it has a harness: rustdoc has merged it, or it is marked `test_harness`. */
const OF_HARNESSES = ['RUSTDOC_DOCTEST_BIN_PATH', 'RUST_TEST_NOCAPTURE']

/** `kind` says whose harness has run: a test program's, or rustdoc's with that of one doc test. */
export function forgetHarnessReads(trace: Trace, kind: 'program' | 'rustdoc', args: string[]): void {
  if (/--color[ =](--test-args=)?always/.test(args.join(' '))) return
  const own = trace.variables.filter(({ actor }) => actor === 'ownCode')
  if (kind === 'program' || own.some(({ name }) => OF_HARNESSES.includes(name))) {
    const reads = lookupAmong(own)
    trace.variables = trace.variables.filter((read) => !reads.includes(read))
  }
  const hasRead = (names: RegExp): boolean =>
    trace.variables.some(({ actor, name }) => actor !== 'toolchain' && names.test(name))
  const [inSystem, inHome] = [hasRead(/^TERM/), hasRead(/^TERM/) && hasRead(/^(TERMINFO|HOME$)/)]
  for (const path of trace.paths.keys())
    if (TERMINFO.test(path) && !(path.includes('/.terminfo') ? inHome : inSystem)) trace.paths.delete(path)
}

/** The reads of the first lookup of the terminal, if there is one. */
function lookupAmong(all: VariableRead[]): VariableRead[] {
  for (const [at, { name, value }] of all.entries()) {
    if (name !== 'TERM') continue
    const expected = !value ? [name] : [name, 'TERMINFO', 'TERMINFO_DIRS', ...(all[at + 2]?.value ? [] : ['HOME'])]
    const reads = all.slice(at, at + expected.length)
    if (reads.map((read) => read.name).join() === expected.join()) return reads
  }
  return []
}
