/** `build.warnings`, which says what becomes of the lint warnings of local packages. */
import { TpkgError } from '../base/errors'
import { quoted } from '../base/text'
import type { Cargo } from './client'

const LEVELS = ['warn', 'allow', 'deny'] as const

export type WarningLevel = (typeof LEVELS)[number]

/** A Cargo before 1.97 ignores the setting. */
export function warningLevel({ version, config }: Cargo): WarningLevel {
  const setting = (version.minor >= 97 ? config.get('build', 'warnings') : undefined) ?? 'warn'
  const level = LEVELS.find((it) => it === setting)
  if (level) return level
  throw new TpkgError('usage', `\`build.warnings\` cannot be ${JSON.stringify(setting)}`, {
    hint: `set it, or CARGO_BUILD_WARNINGS, to one of ${quoted(LEVELS)}`,
  })
}
