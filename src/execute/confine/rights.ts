/** A right is text, as a user types it: `network`, `read:PATH`, `write:PATH` or `env:NAME`. */
import { isWithin } from '../../files/paths'
import { relative, resolve } from '../../os/path'

/** By a package's name, the rights that it is granted. */
export type Grants = Map<string, string[]>

/** The name under which rights are granted to all packages. */
export const EVERY_PACKAGE = '*'
export const NETWORK = 'network'
export const RIGHTS_HINT = 'a right is `network`, `read:PATH`, `write:PATH` or `env:NAME`'

/** What a right's path may begin with. A path that begins with neither, nor with `/`, starts at `project`. */
export interface PathStarts {
  home: string
  project: string
  /** The directory of the package that has the right. */
  package?: string
}

const PACKAGE = '{package}'

export function isRight(text: string): boolean {
  return /^(network|(read|write):\P{Cc}+|env:[^=*\s\p{Cc}]+\*?)$/u.test(text)
}

export function isGrantee(name: string): boolean {
  return /^[^\s\p{Cc}]+$/u.test(name)
}

export function grantedTo(grants: Grants, name: string): string[] {
  return [EVERY_PACKAGE, name].flatMap((it) => grants.get(it) ?? [])
}

/** What the rights of one kind name. */
export function subjectsOf(kind: 'read' | 'write' | 'env', rights: string[]): string[] {
  return rights.filter((right) => right.startsWith(`${kind}:`)).map((right) => right.slice(kind.length + 1))
}

export function grantsVariable(rights: string[], name: string): boolean {
  return subjectsOf('env', rights).some((it) => (it.endsWith('*') ? name.startsWith(it.slice(0, -1)) : it === name))
}

/** A slash at the end, which says that the path is a directory's, is kept here and in `portablePath`. */
export function absolutePath(path: string, starts: PathStarts): string {
  const [first = '', ...rest] = path.split('/')
  const start = first === '~' ? starts.home : first === PACKAGE ? starts.package : undefined
  return withEndOf(path, start === undefined ? resolve(starts.project, path) : resolve(start, ...rest))
}

/** Spells an absolute path so that it means the same for everyone who has the project. */
export function portablePath(path: string, starts: PathStarts): string {
  const names: [name: string, dir: string | undefined][] = [
    [PACKAGE, starts.package],
    ['.', starts.project],
    ['~', starts.home],
  ]
  const holding = names.filter((it): it is [string, string] => (it[1]?.length ?? 0) > 1 && isWithin(path, it[1] ?? ''))
  const [name, dir] = holding.sort((a, b) => b[1].length - a[1].length)[0] ?? []
  return dir === undefined ? path : withEndOf(path, [name, relative(dir, path)].filter(Boolean).join('/'))
}

function withEndOf(original: string, path: string): string {
  return original.endsWith('/') && !path.endsWith('/') ? `${path}/` : path
}
