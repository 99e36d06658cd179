/**
 * Node's path functions, for tpkg's own form of a path, which has `/` between its parts on every system. On Windows that is
 * `C:/dir/file` or `//server/share/file`. Paths are turned into it where they come in, and back where others get to see them.
 */
import * as native from 'node:path'
import { forWindows } from './windows/paths'

export interface PathForms {
  /** The same path in tpkg's own form. */
  ownForm: (path: string) => string
  /** The same path as the system's programs write it. */
  systemForm: (path: string) => string
  /** The ways in which a path may stand in a file or a message, its own form first. */
  spellingsOf: (path: string) => string[]
  /** Text that is the same for two paths if the file system takes them for the same. */
  folded: (path: string) => string
  /** The rest that puts a whole absolute path below some directory. It begins with `/`. */
  asSubpath: (path: string) => string
  /** Undoes `asSubpath`. */
  fromSubpath: (rest: string) => string
  join: (...parts: string[]) => string
  resolve: (...parts: string[]) => string
  normalize: (path: string) => string
  dirname: (path: string) => string
  relative: (from: string, to: string) => string
}

const same = (path: string): string => path
const forUnix: PathForms = {
  ...native.posix,
  ...{ ownForm: same, systemForm: same, folded: same, asSubpath: same, fromSubpath: same },
  spellingsOf: (path) => [path],
}

const forms = native.sep === '/' ? forUnix : forWindows

export const { ownForm, systemForm, spellingsOf, folded, asSubpath, fromSubpath } = forms
export const { join, resolve, normalize, dirname, relative } = forms
export { basename, delimiter, extname, isAbsolute, posix } from 'node:path'
