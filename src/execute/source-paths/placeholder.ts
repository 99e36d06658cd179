/**
 * What debug info calls the directory of a compile, until a placed copy gets the real one. A placeholder is a long way to
 * write `.`, so one that is never filled in still leads from the current directory.
 */
import { sha256 } from '../../files/hash'
import type { PackageInfo } from '../../unit/unit'

export const PLACEHOLDER_START = './'.repeat(100)
const TAG_BITS = 24
export const PLACEHOLDER_LENGTH = PLACEHOLDER_START.length + 2 * TAG_BITS + 1
/** A linker may let a short string share the end of a placeholder, so that end is never overwritten. */
export const LONGEST_FILLING = PLACEHOLDER_LENGTH - 9

/** A package whose files are named from its own anchor has a placeholder of its own. Those with a label share one. */
export function placeholderOf({ label, identity }: PackageInfo): string {
  const tag = label === '.' ? parseInt(sha256(identity).slice(0, TAG_BITS / 4), 16) : 0
  const bits = [...tag.toString(2).padStart(TAG_BITS, '0')].map((bit) => (bit === '0' ? './' : '//'))
  return `${PLACEHOLDER_START}${bits.join('')}.`
}
