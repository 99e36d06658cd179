/**
 * The few ways in which tpkg looks at the file system, without memory. They are shared by the observer, which records
 * what it saw, and by the replay, which looks again; so this file stays small and quick to load.
 */
import { fstatSync, readdirSync, readlinkSync, realpathSync } from 'node:fs'
import { look, type Stats } from './stats'

export type Env = Record<string, string | undefined>
export type Kind = 'file' | 'dir' | 'none'

export interface Entry {
  name: string
  kind: Kind | 'link'
}

/** Size, mtime, ctime and inode, folded into one number. Equal stamps mean that a file need not be hashed again. */
export type Stamp = number

/** The stamp of a file that was written too recently for its stamp to vouch for it. It equals no real stamp. */
export const UNTRUSTED: Stamp = -1
const MISSING: Stamp = 0

/** Whether a file was read by those who can tell for themselves what an edit of it means, and by nobody else. */
export const READERS = { editable: 1, mixed: 2 } as const
type Readers = (typeof READERS)[keyof typeof READERS]

/** Something that an operation saw and relied on. */
export type Fact = [
  how: 'content' | 'listing' | 'kind' | 'runnable' | 'realpath' | 'size' | 'link' | 'answer' | 'absences',
  path: string,
  stamp: Stamp,
  value: string,
  readers?: Readers,
]

/** From this size on, it pays to keep work on a file off the main thread. */
export const LARGE_FILE = 1 << 20

export function statOf(path: string): Stats | undefined {
  return look(path, 'stat')
}

export function kindOf(stats: Stats | undefined): Kind {
  if (stats?.isFile()) return 'file'
  return stats?.isDirectory() ? 'dir' : 'none'
}

export function isRunnable(stats: Stats | undefined): boolean {
  return stats !== undefined && stats.isFile() && (process.platform === 'win32' || (stats.mode & 0o111) !== 0)
}

/** The size of a file; else its kind. */
export function sizeOf(stats: Stats | undefined): string {
  return stats?.isFile() ? String(stats.size) : kindOf(stats)
}

/** What a link points to; empty for anything else. */
export function targetOf(path: string): string {
  try {
    return readlinkSync(path)
  } catch {
    return ''
  }
}

export function realpathOf(path: string): string {
  try {
    return realpathSync.native(path)
  } catch {
    return path
  }
}

/** `.git` and `.rust` change with every commit and build, so no listing has them. */
function isListed(name: string): boolean {
  return name !== '.git' && name !== '.rust'
}

/** Sorted; empty if unreadable. */
export function entriesOf(dir: string): Entry[] {
  try {
    return readdirSync(dir, { withFileTypes: true })
      .filter(({ name }) => isListed(name))
      .map((it): Entry => {
        const kind = it.isFile() ? 'file' : it.isDirectory() ? 'dir' : it.isSymbolicLink() ? 'link' : 'none'
        return { name: it.name, kind }
      })
      .sort((a, b) => (a.name < b.name ? -1 : 1))
  } catch {
    return []
  }
}

export function listingOf(entries: Entry[]): string {
  return fingerprint(entries.map(({ name, kind }) => `${name}/${kind}`).join('/'))
}

const floats = new Float64Array(4)
const words = new Uint32Array(floats.buffer)

export function stampOf(stats: Stats | undefined): Stamp {
  if (!stats) return MISSING
  floats[0] = stats.size
  floats[1] = stats.mtimeMs
  floats[2] = stats.ctimeMs
  floats[3] = stats.ino
  return fold(words)
}

/** How far the file system's clock may lag. A whole second suggests one that keeps no fractions. */
export function clockSlack(stats: Stats): number {
  return stats.ctimeMs % 1000 === 0 ? 2000 : 0
}

/** The stamp, unless another write within the same tick of the file system's clock could leave it unchanged. */
export function trustedStampOf(stats: Stats | undefined): Stamp {
  return stats && Date.now() - stats.ctimeMs < 20 + clockSlack(stats) ? UNTRUSTED : stampOf(stats)
}

/** The stamp of a file that tpkg has just moved into place. Its mtime tells it from a later write, if that has a fraction. */
export function ownStampOf(stats: Stats | undefined): Stamp {
  return stats && stats.mtimeMs % 1000 !== 0 ? stampOf(stats) : UNTRUSTED
}

/** A quick 53-bit hash, to notice change. It is no defence against an adversary and never part of a key. */
export function fingerprint(text: string): string {
  return fold(Buffer.from(text)).toString(36)
}

function fold(values: Uint32Array | Uint8Array): number {
  let high = 0x811c9dc5
  let low = values.length
  // An iterator would make garbage for every number, until V8 has compiled this.
  for (let i = 0; i < values.length; i++) {
    const value = values[i] ?? 0
    high = Math.imul(high ^ value, 0x9e3779b1)
    high ^= high >>> 15
    low = Math.imul(low ^ value, 0x85ebca6b) + high
    low ^= low >>> 13
  }
  return (high >>> 11) * 2 ** 32 + (low >>> 0) + 1
}

/** A fingerprint of some variables. A name that ends in `*` stands for all that begin so. */
export function variablesOf(env: Env, names: string[]): string {
  const values = names.map((name) => (name.endsWith('*') ? withPrefix(env, name.slice(0, -1)) : (env[name] ?? null)))
  return fingerprint(JSON.stringify(values))
}

export function withPrefix(env: Env, prefix: string): [string, string][] {
  return Object.keys(env)
    .filter((name) => name.startsWith(prefix) && env[name] !== undefined)
    .sort()
    .map((name) => [name, env[name] ?? ''])
}

/** Tells a terminal from a pipe, a file and `/dev/null` without loading Node's terminal support. */
export function isDevice(fd: number): boolean {
  try {
    const stats = fstatSync(fd)
    return stats.isCharacterDevice() && stats.rdev !== statOf('/dev/null')?.rdev
  } catch {
    return false
  }
}
