import type { TpkgEvent } from '../base/events'
import type { Reader } from './reader'

/** What one operation knows of its caller. Nothing below the entry reads `process.env` or `process.cwd()`. */
export interface Context {
  cwd: string
  /** Every read that can change a result goes through here. */
  reader: Reader
  signal: AbortSignal | undefined
  emit: (event: TpkgEvent) => void
  /** The reader's record will be watched, so even work that fails should say what it read. */
  watching?: boolean
}
