/** Looks at the file system without recording anything. A path that cannot be examined counts as absent. */
import { lstatSync, readdirSync, readFileSync, readlinkSync, realpathSync, statSync, type Stats } from 'node:fs'
import { attempt } from '../base/attempt'
import { os } from '../os'

export type FileType = 'file' | 'dir' | 'none'

export interface DirEntry {
  name: string
  type: FileType | 'link'
}

/** From this size on, a file is copied on another thread, and hashed in pieces between other work. */
export const LARGE_FILE = 1 << 20

export function statOf(path: string): Stats | undefined {
  return attempt(() => statSync(path, { throwIfNoEntry: false }))
}

export function lstatOf(path: string): Stats | undefined {
  return attempt(() => lstatSync(path, { throwIfNoEntry: false }))
}

export function fileTypeOf(stats: Stats | undefined): FileType {
  if (stats?.isFile()) return 'file'
  return stats?.isDirectory() ? 'dir' : 'none'
}

export function isRunnable(stats: Stats | undefined): boolean {
  return stats !== undefined && os.isRunnable(stats)
}

/** What a link points to; empty for anything else. */
export function targetOf(path: string): string {
  return attempt(() => readlinkSync(path)) ?? ''
}

export function realpathOf(path: string): string {
  return attempt(() => realpathSync.native(path)) ?? path
}

/** `.git` and `.rust` change with every commit and build, so no listing has them. */
function isListed(name: string): boolean {
  return name !== '.git' && name !== '.rust'
}

/** The entries of a directory, sorted by name; none if it cannot be read. */
export function entriesOf(dir: string): DirEntry[] {
  try {
    return readdirSync(dir, { withFileTypes: true })
      .filter(({ name }) => isListed(name))
      .map((it): DirEntry => {
        const type = it.isFile() ? 'file' : it.isDirectory() ? 'dir' : it.isSymbolicLink() ? 'link' : 'none'
        return { name: it.name, type }
      })
      .sort((a, b) => (a.name < b.name ? -1 : 1))
  } catch {
    return []
  }
}

/** Everything below `root`, parents first, in a fixed order. Links are not followed. */
export function* walk(
  root: string,
  skip: (name: string) => boolean = () => false,
  prefix = '',
): Generator<{ name: string; stats: Stats }> {
  for (const base of attempt(() => readdirSync(`${root}/${prefix}`).sort()) ?? []) {
    const name = prefix + base
    const stats = skip(base) ? undefined : lstatOf(`${root}/${name}`)
    if (!stats) continue
    yield { name, stats }
    if (stats.isDirectory()) yield* walk(root, skip, `${name}/`)
  }
}

export function sizeOfTree(root: string): number {
  let size = 0
  for (const { stats } of walk(root)) if (stats.isFile()) size += stats.size
  return size
}

/** Reads a JSON file that tpkg can do without. Returns `undefined` if it is missing or damaged. */
export function readJson(path: string): unknown {
  return attempt((): unknown => JSON.parse(readFileSync(path, 'utf8')))
}
