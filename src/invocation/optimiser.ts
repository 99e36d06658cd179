/**
 * V8 optimises functions on other threads, which in a long build take their processor time from rustc. Most of tpkg's
 * functions are not called often enough to repay that.
 */
import { setFlagsFromString } from 'node:v8'

/** How much of a function's bytecode V8 runs before it considers optimising it. */
const BUDGET = { usual: 67_584, raised: 2_000_000 }

/** Has V8 optimise only the hottest functions. Returns the way to take that back, without which it rejects kept bytecode. */
export function optimiseLess(): () => void {
  // This is Node 20's V8. Later ones count in other ways, and complain of a flag that they do not know.
  if (!process.versions.v8.startsWith('11.3.')) return () => undefined
  setFlagsFromString(`--interrupt-budget=${BUDGET.raised}`)
  return () => setFlagsFromString(`--interrupt-budget=${BUDGET.usual}`)
}
