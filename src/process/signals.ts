/** The signals that end a command, and which of them the user has had tpkg ignore. */
import type { ProcessState } from '../os/operating-system'

/** tpkg cleans up after these before it dies. */
export const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const

/** Those that are sent to a whole group of processes to end it. Their numbers are the same on every system. */
const ENDINGS = { 1: 'SIGHUP', 2: 'SIGINT', 3: 'SIGQUIT', 15: 'SIGTERM' } as Partial<Record<number, NodeJS.Signals>>

export function ignoredEndings(state: ProcessState | undefined): NodeJS.Signals[] {
  return state?.ignored.flatMap((number) => ENDINGS[number] ?? []) ?? []
}

/** The stop signals that are not ignored. */
export function stopSignals(state: ProcessState | undefined): NodeJS.Signals[] {
  return STOP_SIGNALS.filter((name) => !ignoredEndings(state).includes(name))
}

/** Waits until the listeners have heard of every signal that has arrived. Node reads those between two turns of its loop. */
export function pendingSignals(): Promise<void> {
  return new Promise((done) => setImmediate(() => setImmediate(done)))
}
