import { os } from '../os'
import { basename, dirname, folded, isAbsolute, ownForm, relative, spellingsOf, systemForm } from '../os/path'

/** Whether `path` is `dir` or lies below it. Both are absolute. */
export function isWithin(path: string, dir: string): boolean {
  return (
    (path.length === dir.length || path[dir.length] === '/' || dir.endsWith('/')) &&
    folded(path).startsWith(folded(dir))
  )
}

/** Like `dirname`, but quicker in a short run: Node's scans the path letter by letter, which is slow until V8 optimises it. */
export function parentOf(path: string): string {
  const end = path.lastIndexOf('/')
  // The root of a drive keeps its slash, and that of a share has two names.
  return end > 2 && path[1] !== '/' && end < path.length - 1 ? path.slice(0, end) : dirname(path)
}

/** Like `normalize` for an absolute path, but quicker in a short run, and without a trailing slash. */
export function withoutDots(path: string): string {
  const parts: string[] = []
  for (const part of path.split('/')) {
    if (part === '..') parts.pop()
    else if (part !== '' && part !== '.') parts.push(part)
  }
  return `/${parts.join('/')}`
}

/** `dir` and each of its parents, nearest first. */
export function ancestors(dir: string): string[] {
  const all = [dir]
  for (let at = dir, parent; (parent = parentOf(at)) !== at; at = parent) all.push(parent)
  return all
}

/** Whether a `/`-separated name from an untrusted source stays below the directory that it is joined to. */
export function staysBelow(name: string): boolean {
  const isName = (part: string): boolean =>
    !['', '.', '..'].includes(part) && !part.includes('\0') && !os.whyForbidden(part)
  return !isAbsolute(name) && name.split(/[\\/]/).every(isName)
}

/** Whether a link at `name` points into its own tree. A `..` after a name could follow another link out, so none may. */
export function staysInside(name: string, target: string): boolean {
  const parts = ownForm(target)
    .split('/')
    .filter((part) => part !== '' && part !== '.')
  const up = parts.lastIndexOf('..') + 1
  return !isAbsolute(target) && up < name.split('/').length && parts.slice(0, up).every((part) => part === '..')
}

/** Whether a path stands anywhere in some text, in any of its spellings. */
export function holdsPath(text: string, path: string): boolean {
  return spellingsOf(path).some((it) => text.includes(it))
}

/** Puts one path in place of another throughout some text, in the same spelling. */
export function replacePath(text: string, from: string, to: string): string {
  const others = spellingsOf(to)
  return spellingsOf(from).reduce((now, spelling, i) => now.replaceAll(spelling, () => others[i] ?? to), text)
}

/** A path for a message: relative where that is short, and always one that opens from the current directory. */
export function displayPath({ cwd }: { cwd: string }, path: string): string {
  const near = relative(cwd, path)
  return systemForm(near.length <= path.length ? near || '.' : path)
}

const SYSTEM =
  /^\/(usr\/(local\/)?(lib(32|64|exec)?|include|s?bin|share|[^/]+-(linux|none|w64)-[^/]+)|lib(32|64)?|s?bin|etc|nix\/store)\//

/** Whether a path is in the system's directories, whose files are the same for every checkout. */
export function isSystemPath(path: string): boolean {
  return (
    SYSTEM.test(`${path.startsWith('/') && path.includes('/..') ? withoutDots(path) : path}/`) ||
    path === '/usr' ||
    path === '/usr/local'
  )
}

/** The directory of tpkg's `cargo` script, which runs `tpkg cargo`. */
export const SHIM_DIR = 'tpkg-shim'

/** Whether a real path is that `cargo` script, in this copy of tpkg or another. */
export function isShim(path: string): boolean {
  return basename(dirname(path)) === SHIM_DIR
}
