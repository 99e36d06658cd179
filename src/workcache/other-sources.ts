/** Tells whether a result that another checkout is still making could serve this one. */
import { attempt } from '../base/attempt'
import { digestFile } from '../files/hash'
import { CHECKOUT_MARKER, type DiscoveredInput } from './inputs'
import type { Roots } from './roots'

/**
 * Whether any of the inputs that the work is expected to have differs between two sets of roots. The answer decides
 * only who does the work, so the files are not read through the reader.
 */
export function hasOtherSources(expected: Omit<DiscoveredInput, 'value'>[], ours: Roots, theirs: Roots): boolean {
  const contentOf = (path: string): string | undefined => attempt(() => digestFile(path))
  return expected.some(({ kind, name }) => {
    if (kind === 'root') return ours.dirs[name] !== theirs.dirs[name]
    if (kind === 'computed') return name === CHECKOUT_MARKER && ours.dirs.root !== theirs.dirs.root
    const [here, there] = [ours.path(name), theirs.path(name)]
    return kind === 'content' && here !== there && contentOf(here) !== contentOf(there)
  })
}
