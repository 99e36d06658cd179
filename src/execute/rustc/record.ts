import { isText, isTexts, optional, shaped } from '../../base/shapes'
import type { Act } from '../confine/act'

/** What is stored with a compile's output files. */
export interface CompileRecord {
  messages: string[]
  stdout: string
  unobserved?: string
  readsAllVariables?: boolean
  /** All that its macros did was seen, and running them apart from a compile does no harm. */
  canExpandAgain?: boolean
  /** rustc then infers nothing from a function's body for other crates, even if it optimises. */
  isIncremental?: boolean
  acts?: Act[]
}

export const isCompileRecord = shaped<CompileRecord>({
  messages: isTexts,
  stdout: isText,
  unobserved: optional(isText),
})
