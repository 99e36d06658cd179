/** Decides when a result that was made in one place would be wrong in another. */
import { ancestors, holdsPath, isSystemPath, isWithin } from '../../files/paths'
import type { Env } from '../../os/operating-system'
import { dirname, isAbsolute, spellingsOf } from '../../os/path'
import type { PackageInfo, Unit } from '../../unit/unit'
import { concealed, type Declared } from '../../workcache/inputs'
import type { Recorder } from '../../workcache/recorder'
import { Roots } from '../../workcache/roots'
import type { BuildContext } from '../artifacts'
import { embeddedPaths, type Needle } from './embedded-paths'

export function rootsOf({ session, cargoHome, toolchain, checkoutState }: BuildContext, { pkg }: Unit): Roots {
  const real = pkg.local ? session.reader.realpath(pkg.dir) : pkg.dir
  const dirs: Record<string, string> = {
    root: pkg.anchor,
    cache: session.cache.dir,
    build: checkoutState.dir,
    cargo: cargoHome,
    sysroot: toolchain.sysroot,
  }
  // A package that is linked into its workspace is seen by its script, and by macros, where it really is.
  if (!isWithin(real, pkg.anchor)) dirs.package = real
  return new Roots(dirs)
}

/** Makes free text portable by encoding the roots that tpkg or Cargo named. A user's root, like `/app`, can occur by chance. */
export function portableText(text: string, roots: Roots, { local }: PackageInfo): string {
  return roots.only(local ? ['cache', 'build'] : ['cache', 'build', 'root']).encode(text)
}

/** The variables that are part of a key, with roots taken out and values hidden. */
export function declaredVariables(env: Env, roots: Roots): Declared {
  // Most of these are empty, and the same for every unit.
  const digestOf = (name: string, value: string): string => (value === '' ? '' : concealed(name, roots.encode(value)))
  const set = Object.entries(env).filter((entry): entry is [string, string] => entry[1] !== undefined)
  return Object.fromEntries(set.map(([name, value]) => [`variable ${name}`, digestOf(name, value)]))
}

/** Whether a path is outside every root and the system's directories. It may have been derived from the package's own path. */
export function isForeign(roots: Roots, path: string): boolean {
  return isAbsolute(roots.name(path)) && !isSystemPath(path)
}

/**
 * The text with which any path above a checkout begins: its first two folders, or if it lies directly in a top folder, that
 * with a slash. Work may have found such a path from the checkout's own, and would find another elsewhere.
 */
export function startOfPathsAbove({ dirs: { root = '/' } }: Roots): string | undefined {
  const [, first, second] = ancestors(dirname(root)).reverse()
  return second ?? (first && `${first}/`)
}

/** Whether text names a path above the checkout that is in none of the roots. */
export function namesPathAbove(text: string, roots: Roots): boolean {
  const start = startOfPathsAbove(roots)
  return start !== undefined && holdsPath(roots.encode(text), start)
}

interface Search {
  /** The roots to look for. */
  suspects: string[]
  /** The suspects that count even in debug info. */
  strict?: string[]
  /** Whether a path above the checkout counts as the `root`'s. */
  above?: boolean
  /** A further string to look for, which is not a root. */
  other?: string
}

/** Makes a result depend on the path of each suspected root that `file` contains. Returns whether it contains `other`. */
export function dependOnEmbeddedPaths(
  recorder: Recorder,
  roots: Roots,
  file: { path: string; size: number },
  search: Search,
): boolean {
  const { suspects, strict = [], above, other } = search
  const needles: (Needle & { root?: string })[] = suspects.flatMap((root) => {
    const path = roots.dirs[root]
    return path ? [{ root, path, besidesDebugInfo: !strict.includes(root) }] : []
  })
  const start = above ? startOfPathsAbove(roots) : undefined
  const except = Object.values(roots.dirs).flatMap(spellingsOf)
  if (start !== undefined)
    needles.push({ root: 'root', path: start, except, besidesDebugInfo: !strict.includes('root') })
  if (other) needles.push({ path: other, besidesDebugInfo: true })
  const spelt = needles.flatMap((needle) => spellingsOf(needle.path).map((path) => ({ ...needle, path })))
  const embedded = embeddedPaths(file.path, file.size, spelt)
  for (const { root } of embedded) if (root) recorder.dependOnPathOf(root)
  return embedded.some(({ root }) => !root)
}

/** Whether every use of a variable in these sources only locates a file to include, so that its value is not kept. */
export function onlyLocatesIncludes(variable: string, sources: string[]): boolean {
  const count = (pattern: string): number =>
    sources.reduce((sum, text) => sum + (text.match(new RegExp(pattern, 'g'))?.length ?? 0), 0)
  const name = `"${variable.replace(/\W/g, '\\$&')}"`
  const call = (macro: string): string => String.raw`${macro}!\s*[([{]\s*(?:(?:::)?(?:std|core)::)?`
  const includes = count(`${call(String.raw`\binclude(?:_str|_bytes)?`)}(?:${call('concat')})?${call('env')}${name}`)
  return includes > 0 && includes === count(name)
}
