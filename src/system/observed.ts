/** What one run's observer hands on to the next. */
import type { Fact } from './facts'
import type { Edit } from './recheck'

/** What the last run of a command line saw. */
export interface EarlierRun {
  facts: Fact[]
  variables: string[]
  /** What it kept for the next run. It is given only if all that has changed since is the `edits`. */
  kept?: {
    bytes: Buffer
    edits: Edit[]
    /** An undo has come back to that run's results, of which the database has not been told. */
    isRevisited?: boolean
  }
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
