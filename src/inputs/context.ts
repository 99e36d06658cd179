import type { TpkgEvent } from '../base/events'
import type { ProcessState } from '../os/operating-system'
import type { Reader } from './reader'

/** What the command line's process was started with, and hands down to its children. */
export interface Inheritance extends ProcessState {
  /** The program that starts a child in that state, unless it cannot be compiled. */
  launcher: () => Promise<string | undefined>
}

/** What one operation knows of its caller. Nothing below the entry reads `process.env` or `process.cwd()`. */
export interface Context {
  cwd: string
  /** Every read that can change a result goes through here. */
  reader: Reader
  signal: AbortSignal | undefined
  emit: (event: TpkgEvent) => void
  /** Absent in a call of the API, whose process is not tpkg's. */
  inheritance?: Inheritance
  /** Set under `--watch`, where even work that fails must record what it read. */
  watching?: boolean
}
