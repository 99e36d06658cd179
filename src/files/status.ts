/** Looks at the file system without recording anything. A path that cannot be examined counts as absent. */
import { lstatSync, readdirSync, readFileSync, readlinkSync, realpathSync, statSync, type Stats } from 'node:fs'
import { attempt } from '../base/attempt'
import { decodeBytes, nativePath } from '../base/bytes'
import { os } from '../os'
import { ownForm } from '../os/path'

export type FileType = 'file' | 'dir' | 'none'

export interface DirEntry {
  name: string
  type: FileType | 'link'
}

/** From this size on, a file is copied on another thread, and hashed in pieces between other work. */
export const LARGE_FILE = 1 << 20

export function statOf(path: string): Stats | undefined {
  return attempt(() => statSync(nativePath(path), { throwIfNoEntry: false }))
}

export function lstatOf(path: string): Stats | undefined {
  return attempt(() => lstatSync(nativePath(path), { throwIfNoEntry: false }))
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
  return ownForm(attempt(() => decodeBytes(readlinkSync(nativePath(path), 'buffer'))) ?? '')
}

export function realpathOf(path: string): string {
  return ownForm(attempt(() => decodeBytes(realpathSync.native(nativePath(path), 'buffer'))) ?? path)
}

/** Reads a directory. Node garbles a name that is not UTF-8, so one that has any is read again as bytes. */
function readDirectory(dir: string): DirEntry[] {
  const path = nativePath(dir)
  const entries = readdirSync(path, { withFileTypes: true })
  const isGarbled = entries.some(({ name }) => name.includes('\ufffd'))
  return (isGarbled ? readdirSync(path, { withFileTypes: true, encoding: 'buffer' }) : entries).map((it) => ({
    name: typeof it.name === 'string' ? it.name : decodeBytes(it.name),
    type: it.isFile() ? 'file' : it.isDirectory() ? 'dir' : it.isSymbolicLink() ? 'link' : 'none',
  }))
}

/** `.git` and `.rust` change with every commit and build, so no listing has them. */
function isListed(name: string): boolean {
  return name !== '.git' && name !== '.rust'
}

/** The entries of a directory, sorted by name; none if it cannot be read. */
export function entriesOf(dir: string): DirEntry[] {
  try {
    return readDirectory(dir)
      .filter(({ name }) => isListed(name))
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
  const entries = attempt(() => readDirectory(`${root}/${prefix}`)) ?? []
  for (const base of entries.map(({ name }) => name).sort()) {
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
