/** Keeps results that were made from a git-ignored file off the remote cache, since such files often hold secrets. */
import { TpkgError } from '../../base/errors'
import { remembered } from '../../base/memo'
import { repositoryOf, trackedPaths } from '../../inputs/git-repository'
import type { Reader } from '../../inputs/reader'
import { dirname, normalize } from '../../os/path'
import { git, GitFailure } from '../../sources/git-client'
import type { Session } from '../../workcache/cache'
import type { DiscoveredInput } from '../../workcache/inputs'
import type { Roots } from '../../workcache/roots'

/** So many fit in a command line on Windows too. */
const PATHS_AT_ONCE = 100

/** Whether git ignores any file of the checkout that is among these inputs. If git cannot say, the answer is yes. */
export async function readsIgnoredFile(session: Session, roots: Roots, inputs: DiscoveredInput[]): Promise<boolean> {
  // The answer changes no result, so these reads stay out of the snapshot.
  const reader = remembered(session.reader.derived, 'bystander', () => session.reader.bystander()) as Reader
  const untracked = new Map<string, string[]>()
  for (const { kind, name, value } of inputs) {
    if (kind !== 'content' || !/^@(root|package)\//.test(name) || name.includes('/.git/') || /^(none|dir)$/.test(value))
      continue
    const path = reader.realpath(normalize(roots.path(name)))
    const repository = repositoryOf(reader, dirname(path))
    if (repository && !trackedPaths(reader, repository)?.has(path))
      remembered(untracked, repository.top, () => []).push(path)
  }
  for (const [top, paths] of untracked) {
    while (paths.length > 0)
      if (await ignoresAny({ ...session, reader }, top, paths.splice(0, PATHS_AT_ONCE))) return true
  }
  return false
}

async function ignoresAny(session: Session, top: string, paths: string[]): Promise<boolean> {
  const literal = paths.map((path) => `:(literal)${path.slice(top.length + 1)}`)
  try {
    return (
      (await git(session, top, ['ls-files', '--others', '--ignored', '--exclude-standard', '--', ...literal])) !== ''
    )
  } catch (error) {
    if (error instanceof GitFailure || error instanceof TpkgError) return true
    throw error
  }
}
