/** What one run's observer hands on to the next. */
import type { Fact } from './facts'

/** What the last run of a command line saw. */
export interface EarlierRun {
  facts: Fact[]
  variables: string[]
  /** What it kept for the next run. It is given only if all that has changed since is the editable files in `edited`. */
  kept?: { bytes: Buffer; edited: string[] }
}

/** `repeatable` is false also if something changed between two looks at it. */
export interface Observed {
  facts: Fact[]
  variables: string[]
  repeatable: boolean
  overtaken: boolean
  /** In pieces, most of which are those of the run before. */
  kept: Buffer[] | undefined
}
