/** What a review of the settings comes to, and how it is told. */
import { unsupported } from '../../base/errors'
import { unique } from '../../base/text'
import type { Context } from '../../inputs/context'

export interface SettingsReview {
  /** The settings that could change the build, and that tpkg does not carry out. Each follows "tpkg does not handle". */
  unhandled: string[]
  /** What Cargo would warn of. */
  warnings: string[]
}

/** In Cargo's place, an unhandled setting hands the line over. tpkg's own commands warn of it on every run. */
export function announce(
  { emit }: Context,
  { unhandled, warnings }: SettingsReview,
  asCargo: boolean | undefined,
): void {
  if (asCargo && unhandled.length > 0) throw unsupported(unique(unhandled).join(', '))
  const differences = unhandled.map((what) => `tpkg does not handle ${what}, so this build may differ from Cargo's`)
  for (const message of unique([...warnings, ...differences])) emit({ type: 'warning', message, lasting: true })
}
