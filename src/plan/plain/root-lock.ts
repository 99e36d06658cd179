/** Opens the lock of a plain root, with all that bears on it. */
import { shortHash } from '../../files/hash'
import { join } from '../../os/path'
import { isFetched, type Located } from '../../packages/located'
import { Lock, LOCK_FILE, noPins, parsePins, type Pins } from '../../packages/lock'
import { Vendor } from '../../vendor/vendor'
import type { Project } from '../project'

export function lockPathOf({ session }: Project, root: Located): string {
  return root.file ? join(session.cache.dir, 'script-locks', `${shortHash(root.file)}.lock`) : join(root.dir, LOCK_FILE)
}

/** A command that gives `keep` is about to move pins, so it goes to the origins and not to `vendor/`. */
export async function openLock(
  project: Project,
  root: Located,
  { keep, frozen = project.options.locked ?? false }: { keep?: (name: string) => boolean; frozen?: boolean } = {},
): Promise<Lock> {
  const { session, options } = project
  const mayBeVendored = !keep && !root.file && !isFetched(root)
  return Lock.open(session, lockPathOf(project, root), {
    writable: !isFetched(root),
    // A tool's pins stand in for the lock that it lacks.
    frozen: frozen && !root.pins,
    keep,
    neighbours: root.pins ? () => Promise.resolve(root.pins ?? noPins()) : neighbourLocks(project, root),
    vendor: mayBeVendored ? await Vendor.open(session, root.workspace ?? root.anchor, options) : undefined,
  })
}

/** Reads the locks of the other packages in a root's workspace. One that is damaged is for its own package to report. */
function neighbourLocks({ session, locator }: Project, root: Located): () => Promise<Pins> {
  return async () => {
    const all = noPins()
    for (const { dir } of root.workspace === undefined || root.file ? [] : locator.below(root.workspace, '')) {
      const text = dir === root.dir ? undefined : session.reader.looseText(join(dir, LOCK_FILE))
      const { git, crate } = text === undefined ? noPins() : await parsePins(text, LOCK_FILE).catch(noPins)
      all.git.push(...git)
      all.crate.push(...crate)
    }
    return all
  }
}
