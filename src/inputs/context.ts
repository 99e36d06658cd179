import type { TpkgEvent } from '../base/events'
import type { Reader } from './reader'

/** What one operation knows of its caller. Nothing below the entry reads `process.env` or `process.cwd()`. */
export interface Context {
  cwd: string
  /** Every read that can change a result goes through here. */
  reader: Reader
  signal: AbortSignal | undefined
  emit: (event: TpkgEvent) => void
  /** Set under `--watch`, where even work that fails must record what it read. */
  watching?: boolean
}
