/** Tells a package ID from a word that Cargo's command line would have in its place: a filter, or a program's argument. */
import { TpkgError } from '../base/errors'
import { userPath } from '../inputs/lookup'
import { basename } from '../os/path'
import { shortName } from '../workspace/records'
import { MANIFEST } from '../workspace/shape'
import { parseId } from './id'
import type { Located } from './located'
import { findRoots, type Finder } from './roots'

/** Whether a word names a package, here or elsewhere. Nothing is fetched to find out. `members` lists a Cargo workspace. */
export async function namesPackage(
  finder: Finder,
  word: string,
  members: (root: Located) => Promise<string[]>,
): Promise<boolean> {
  const { session } = finder
  try {
    const id = parseId(word)
    const isFile = session.reader.isFile(userPath(session, word))
    if (isFile) return id.form === 'archive' || word.endsWith('.rs') || basename(word) === MANIFEST
    if (id.form !== 'name' && id.form !== 'path') return true
    const [root] = await findRoots(finder, [word])
    return root?.member === undefined || (await members(root)).includes(shortName(root.member))
  } catch (error) {
    if (error instanceof TpkgError && ['invalid-id', 'package-not-found'].includes(error.code)) return false
    throw error
  }
}
