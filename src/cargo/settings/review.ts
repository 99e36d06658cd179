/** The outcome of checking settings against the table, and how the user is told of it. */
import { unsupported } from '../../base/errors'
import { unique } from '../../base/text'
import type { Context } from '../../inputs/context'

export interface SettingsReview {
  /** The settings that could change the build, and that tpkg does not carry out. Each follows "tpkg does not handle". */
  unhandled: string[]
  /** What Cargo would warn of. */
  warnings: string[]
}

/** Under `tpkg cargo`, an unhandled setting hands the command to Cargo. tpkg's own commands warn of it on every run. */
export function announce(
  { emit }: Context,
  { unhandled, warnings }: SettingsReview,
  asCargo: boolean | undefined,
): void {
  if (asCargo && unhandled.length > 0) throw unsupported(unique(unhandled).join(', '))
  const differences = unhandled.map((what) => `tpkg does not handle ${what}, so this build may differ from Cargo's`)
  for (const message of unique([...warnings, ...differences])) emit({ type: 'warning', message, lasting: true })
}
