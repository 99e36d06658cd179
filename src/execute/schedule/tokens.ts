import type { JobserverAccess } from '../artifacts'

/** Where a jobserver's free tokens lie, for tpkg and its children to take. */
export interface Tokens extends JobserverAccess {
  /** Hands tokens to `take`, one at a time, for as long as that returns true. */
  listen(take: (token: number) => boolean): void
  /** A token that was already on its way may still arrive. */
  pause(): void
  put(token: number): void
  close(): void
}
