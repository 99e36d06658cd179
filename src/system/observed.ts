/** What one run's observer hands on to the next. */
import type { Fact } from './facts'
import type { Edit } from './recheck'

/** What the last run of a command line saw. */
export interface EarlierRun {
  facts: Fact[]
  variables: string[]
  /** It is absent if something other than an editable file is known to have changed. */
  kept?: Kept
}

/** What a run kept for the next. */
export interface Kept {
  bytes: Buffer
  edits: Edit[]
}

/** `repeatable` is false also if something changed between two looks at it. */
export interface Observed {
  facts: Fact[]
  variables: string[]
  repeatable: boolean
  overtaken: boolean
  /** If the run resumed an earlier one, the edits that lie between them. */
  edits: Edit[]
  /** In pieces, most of which are those of the run before. */
  kept: Buffer[] | undefined
}
