/** Tells from its files what a directory is. */
import { remembered } from '../base/memo'
import { isTexts } from '../base/shapes'
import { ancestors, isWithin } from '../files/paths'
import type { Context } from '../inputs/context'
import type { Reader } from '../inputs/reader'
import { readToml, tableAt, textOf, type Table } from '../inputs/toml'
import { basename, join, relative, resolve } from '../os/path'

export const MANIFEST = 'Cargo.toml'
const MAIN_CRATE_FILES = ['lib.rs', 'main.rs']
export const TEST_CRATE_FILES = ['test.rs', 'bench.rs']
export const SCRIPT_FILE = 'pkg.rs'
export const VENDOR_DIR = 'vendor'
export const VENDOR_INDEX = 'tpkg-vendor.toml'

/** Whether `tpkg vendor` made this entry of `dir`, so that the packages in it are not the project's own. */
export function isVendorDir(reader: Reader, dir: string, name = VENDOR_DIR): boolean {
  return name === VENDOR_DIR && reader.isFile(join(dir, name, VENDOR_INDEX))
}

/** The path of a crate file, in a package's directory or else in its `src/`. */
export function crateFile(reader: Reader, dir: string, name: string): string | undefined {
  // Planning asks about each package many times.
  const find = (): string | undefined => [join(dir, name), join(dir, 'src', name)].find((path) => reader.isFile(path))
  return remembered(reader.derived, `crate ${dir} ${name}`, find) as string | undefined
}

/** Whether it has a manifest, a library or a program, and so is a package even when it lies inside another. */
export function standsAlone(reader: Reader, dir: string): boolean {
  return MAIN_CRATE_FILES.some((name) => crateFile(reader, dir, name)) || reader.isFile(join(dir, MANIFEST))
}

function hasCrates(reader: Reader, dir: string): boolean {
  return standsAlone(reader, dir) || TEST_CRATE_FILES.some((name) => crateFile(reader, dir, name))
}

export function isPackage(reader: Reader, dir: string): boolean {
  return hasCrates(reader, dir) || crateFile(reader, dir, SCRIPT_FILE) !== undefined
}

/** Whether it has a `src/` and is not itself a package. A `pkg.rs` there belongs to the workspace. */
export function looksLikeWorkspace(reader: Reader, dir: string): boolean {
  return reader.isDir(join(dir, 'src')) && !hasCrates(reader, dir)
}

/** The package that holds `dir`, looking no further up than just below `stop`. */
export function enclosingPackage(reader: Reader, dir: string, stop?: string): string | undefined {
  const all = ancestors(dir)
  const dirs = stop === undefined ? all : all.slice(0, Math.max(0, all.indexOf(stop)))
  const own = dirs.filter((at) => basename(at) !== 'src' || reader.isFile(join(at, MANIFEST)))
  // A `main.rs` inside a Cargo package, as in `src/bin/x/`, is one of that package's targets.
  const cargo = own.find((at) => reader.isFile(join(at, MANIFEST)))
  const nearest = own.find((at) => standsAlone(reader, at))
  if (cargo && nearest && /^(src|tests|examples|benches)[\\/]/.test(relative(cargo, nearest))) return cargo
  return nearest ?? own.find((at) => isPackage(reader, at))
}

/** The root of the Cargo workspace that the package in `dir` belongs to. */
export async function cargoWorkspaceRoot(context: Context, dir: string): Promise<string> {
  for (const at of ancestors(dir)) {
    const manifest = await manifestMentioning(context, at, /^\W*workspace\b/m)
    const named = textOf(tableAt(manifest, 'package').workspace)
    if (named !== undefined) return resolve(at, named)
    if (manifest?.workspace && (at === dir || !isExcluded(manifest, at, dir))) return at
  }
  return dir
}

/** Reads a manifest only if its text matches. One that is broken is for Cargo to report. */
export async function manifestMentioning(context: Context, dir: string, pattern: RegExp): Promise<Table | undefined> {
  const path = join(dir, MANIFEST)
  return pattern.test(context.reader.looseText(path) ?? '') ? readToml(context, path).catch(() => undefined) : undefined
}

/** Whether the workspace at `root` leaves `dir` out. A member that is listed by its path cannot be left out. */
export function isExcluded(manifest: Table, root: string, dir: string): boolean {
  const covers = (key: string): boolean => {
    const paths = tableAt(manifest, 'workspace')[key]
    return isTexts(paths) && paths.some((path) => isWithin(dir, resolve(root, path)))
  }
  return covers('exclude') && !covers('members')
}

/** Whether `init` made this workspace. A fresh clone has no `build/`, but it has the ignore rules that `init` wrote. */
export function isMadeByInit(reader: Reader, dir: string): boolean {
  return /^\/\.tpkg\/\s*$/m.test(reader.looseText(join(dir, '.gitignore')) ?? '')
}
