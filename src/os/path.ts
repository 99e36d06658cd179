/**
 * Node's path functions, for tpkg's own form of a path, which has `/` between its parts on every system. On Windows that is
 * `C:/dir/file` or `//server/share/file`. Paths are turned into it where they come in, and back where others get to see them.
 */
import * as native from 'node:path'
import type { PathForms } from './path-forms'
import { forWindows } from './windows/paths'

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
