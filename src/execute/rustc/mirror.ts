import { writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { ancestors, isWithin } from '../../files/paths'
import { entriesOf } from '../../files/status'
import { makeDir } from '../../files/write'
import { os } from '../../os'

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
    const mirror = makeDir(join(dir, at))
    for (const { name } of entriesOf(at)) {
      const path = join(at, name)
      if (!real.has(path) && !(path in rewrites)) os.symlink(path, join(mirror, name))
    }
  }
  for (const [file, text] of Object.entries(rewrites)) writeFileSync(join(dir, file), text)
  return join(dir, anchor)
}
