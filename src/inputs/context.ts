import type { TpkgEvent } from '../base/events'
import type { Observer } from './observer'

/** What one operation knows of its caller. Nothing below the entry reads `process.env` or `process.cwd()`. */
export interface Context {
  cwd: string
  /** Every read that can change a result goes through here. */
  observer: Observer
  signal: AbortSignal | undefined
  emit: (event: TpkgEvent) => void
  /** The observer's record will be watched, so even work that fails should say what it read. */
  watching?: boolean
}
