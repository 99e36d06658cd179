/**
 * The things that can be found out about a path. The tracer's log, a stored result and a snapshot all call them by these
 * names, and all get their values from this table.
 */
import { digestFile } from '../files/hash'
import { fingerprint, type Stamp } from '../files/stamps'
import {
  entriesOf,
  fileTypeOf,
  isRunnable,
  lstatOf,
  realpathOf,
  statOf,
  targetOf,
  type DirEntry,
} from '../files/status'
import type { Env } from '../os/operating-system'

/** Something that work depends on. */
export interface Input<Kind extends string> {
  kind: Kind
  name: string
  /** A digest or a plain word; never a variable's value. */
  value: string
}

export const PATH_INPUTS = {
  /** The digest of a file; else its type. */
  content: (path: string): string => {
    const type = fileTypeOf(statOf(path))
    try {
      return type === 'file' ? digestFile(path) : type
    } catch (error) {
      return (error as NodeJS.ErrnoException).code === 'ENOENT' ? 'none' : 'unreadable'
    }
  },
  /** The names and types in a directory. */
  listing: (path: string): string => listingOf(entriesOf(path)),
  /** Whether it is a file, a directory or absent. */
  fileType: (path: string): string => fileTypeOf(statOf(path)),
  /** The size of a file; else its type. */
  size: (path: string): string => {
    const stats = statOf(path)
    return stats?.isFile() ? String(stats.size) : fileTypeOf(stats)
  },
  /** Its kind and permissions, and whether it is a link. The group's right to write is left out, since umasks differ in that. */
  mode: (path: string): string => {
    const own = lstatOf(path)
    const stats = own?.isSymbolicLink() ? statOf(path) : own
    return `${own === stats ? '' : 'link to '}${stats ? (stats.mode & 0o170757).toString(8) : 'none'}`
  },
  /** Which file it is, and when that was written. Unlike a stamp, this stays the same when a hard link is made. */
  inode: (path: string): string => {
    const stats = statOf(path)
    return stats ? `${stats.dev} ${stats.ino} ${stats.size} ${stats.mtimeMs}` : 'none'
  },
  runnable: (path: string): string => String(isRunnable(statOf(path))),
  /** What a link points to; empty for anything else. */
  link: targetOf,
  /** Where it leads when every link is followed. */
  realpath: realpathOf,
}

export type PathKind = keyof typeof PATH_INPUTS

/** An input that tpkg has read itself. An `answer` is what a program printed, and its name is the JSON of the command. */
export interface ReadInput<Kind extends string = PathKind | 'answer'> extends Input<Kind> {
  /** The path's stamp when it was read. While that is the same, so is the value. */
  stamp?: Stamp
  /** Set for a source: a file that the scanner or a local unit read. With `also` other code read it too, so an edit replans. */
  asSource?: 'only' | 'also'
}

export function listingOf(entries: DirEntry[]): string {
  return fingerprint(JSON.stringify(entries.map(({ name, type }) => `${name}/${type}`)))
}

export function withPrefix(env: Env, prefix: string): [string, string][] {
  return Object.keys(env)
    .filter((name) => name.startsWith(prefix) && env[name] !== undefined)
    .sort()
    .map((name) => [name, env[name] ?? ''])
}
