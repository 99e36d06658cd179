import { writeFileSync } from 'node:fs'
import { ancestors, isWithin } from '../../files/paths'
import { entriesOf, LARGE_FILE, lstatOf, statOf } from '../../files/status'
import { makeDir } from '../../files/write'
import { os } from '../../os'
import { asSubpath, basename, dirname, join } from '../../os/path'

/**
 * Mirrors the tree around `anchor` below `dir`, with links for all but the rewritten files, so that every relative
 * path in the sources means what it did. `realDirs` are made too, and not linked. Returns the mirror of `anchor`.
 */
export function mirrorTree(
  dir: string,
  anchor: string,
  rewrites: Record<string, string>,
  realDirs: string[] = [],
): string {
  const files = Object.keys(rewrites)
  const above = ancestors(anchor)
  const common = above.findIndex((at) => files.every((file) => isWithin(file, at)))
  // One level more, for an `include!` that reaches just outside.
  const top = above[common + 1] ?? above.at(-1) ?? anchor
  const real = new Set(
    [anchor, ...realDirs, ...files.map((file) => dirname(file))].flatMap(ancestors).filter((at) => isWithin(at, top)),
  )
  for (const at of real) {
    const mirror = makeDir(join(dir, asSubpath(at)))
    for (const { name } of entriesOf(at)) {
      const path = join(at, name)
      if (!real.has(path) && !(path in rewrites)) linkOrCopy(path, join(mirror, name), isWithin(path, anchor))
    }
  }
  for (const [file, text] of Object.entries(rewrites)) writeFileSync(join(dir, asSubpath(file)), text)
  return join(dir, asSubpath(anchor))
}

/** Where a directory cannot be linked, its files are, if it is one of the package's `own` and no place for built files. */
function linkOrCopy(path: string, link: string, isOwn: boolean): void {
  try {
    // A file outside the package could be large, and on another drive it would have to be copied.
    if (os.hasSymlinks || isOwn || (statOf(path)?.size ?? 0) < LARGE_FILE) os.link(path, link)
  } catch (error) {
    if (os.hasSymlinks) throw error
    if (!isOwn || !lstatOf(path)?.isDirectory() || ['build', 'target'].includes(basename(path))) return
    makeDir(link)
    for (const { name } of entriesOf(path)) linkOrCopy(join(path, name), join(link, name), isOwn)
  }
}
