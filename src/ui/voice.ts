/** A voice is one wording of what a build does: tpkg's own, or Cargo's. */
import type { TpkgError } from '../base/errors'
import type { TpkgEvent } from '../base/events'
import type { FailedTest } from '../base/unit-facts'
import type { Paint } from './style'

export interface Presentation {
  json?: boolean
  quiet?: boolean
  verbose?: boolean
  explain?: boolean
  color?: 'auto' | 'always' | 'never'
  /** Speak as Cargo does. */
  asCargo?: boolean
  /** Add tpkg's line for each unit to Cargo's lines. */
  report?: boolean
}

/** Where a voice writes. */
export interface Output {
  readonly paint: Paint
  error(text: string): void
  /** Something that `--quiet` leaves out. */
  note(text: string): void
  status(verb: string, subject: string): void
}

export type SpokenEvent = Extract<TpkgEvent, { type: 'status' | 'unit-start' | 'unit-end' | 'built' | 'warning' }>

export interface Voice {
  event(event: SpokenEvent): void
  /** The user's program is about to start. `line` is its command line. */
  launching(line: string): void
  testFailed(test: FailedTest): void
  documented(pages: string[]): void
  failure(error: TpkgError): void
  /** The operation has returned its result. */
  finish(): void
}
