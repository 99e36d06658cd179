/** After rustc has run, tells the workcache everything that the result depends on. */
import { readFileSync } from 'node:fs'
import { once } from '../../base/memo'
import { ancestors, holdsPath, isWithin } from '../../files/paths'
import { statOf } from '../../files/status'
import type { Env } from '../../os/operating-system'
import { dirname, isAbsolute, join, normalize, resolve } from '../../os/path'
import { links, type CompileUnit } from '../../unit/unit'
import type { Recorder } from '../../workcache/recorder'
import type { Roots } from '../../workcache/roots'
import type { Artifacts, BuildContext } from '../artifacts'
import { isForeign, onlyLocatesIncludes } from '../inputs/portability'
import { limitSharing, SCRIPT_WATCHES } from '../inputs/unobserved'
import { libraryFiles, searchDir } from '../script/directives'
import { runPathArguments } from './arguments'
import { parseLinkerInputs, type DepInfo } from './dep-info'

export interface Compiled {
  build: BuildContext
  unit: CompileUnit
  inherited: Artifacts
  roots: Roots
  recorder: Recorder
  args: string[]
  env: Env
}

/** Records a file, or all that is in a directory. */
export function recordPath(recorder: Recorder, roots: Roots, path: string, written?: (path: string) => boolean): void {
  if (isForeign(roots, path)) recorder.dependOnPathOf('root')
  recorder.content(path, written?.(path))
  const absolute = roots.path(roots.name(path))
  if (!statOf(absolute)?.isDirectory()) return
  // Cargo's own output directory is no input, even where a script watches its whole package.
  recorder.tree(path, statOf(join(absolute, 'Cargo.toml')) ? { exclude: ['/target/'] } : undefined, written)
}

/**
 * Records the inputs that rustc lists or the flags imply. `gap` says why the trace is incomplete; more is recorded then.
 * Returns a way to get the text of the crate's sources.
 */
export function discoverInputs(
  compiled: Compiled,
  depInfo: DepInfo,
  linkerList: string | undefined,
  gap: string | undefined,
): () => string[] {
  const { build, unit, recorder, roots, env } = compiled
  const { pkg } = unit
  const absolute = (path: string): string => (isAbsolute(path) ? path : `${pkg.anchor}/${path}`)
  const sourceFiles = depInfo.files
    .filter((path) => path.endsWith('.rs') || absolute(path) === unit.source)
    .map(absolute)
  const sources = once(() => sourceFiles.map((path) => (statOf(path)?.isFile() ? readFileSync(path, 'utf8') : '')))

  // What a script wrote is in the key already, as a whole.
  for (const path of depInfo.files.filter((it) => !build.outDirs.files.has(normalize(it)))) {
    if (isForeign(roots, path)) recorder.dependOnPathOf('root')
    recorder.content(path)
    if (!statOf(absolute(path))) recorder.overtaken()
    // rustc refuses a module that is both `m.rs` and `m/mod.rs`, but lists only the one that it found.
    if (gap !== undefined && pkg.local && path.endsWith('.rs') && absolute(path) !== unit.source) {
      recorder.content(path.endsWith('/mod.rs') ? `${dirname(path)}.rs` : `${path.slice(0, -'.rs'.length)}/mod.rs`)
    }
  }
  for (const name of depInfo.variables) {
    const hasRoot = env[name] !== undefined && roots.encode(env[name]) !== env[name]
    if (hasRoot && onlyLocatesIncludes(name, sources())) continue
    recorder.machineOnly ||= hasRoot
    recorder.env(name)
  }
  if (pkg.local) {
    const includesByPath = depInfo.files.some((path) => isWithin(path, pkg.anchor))
    const outside = depInfo.variables
      .filter((name) => !(name in env) || name in build.envTable)
      .map((name) => env[name] ?? build.session.reader.env(name) ?? '')
    if (
      (includesByPath || compiled.inherited.reachesMacro) &&
      [...sources(), ...outside].some((text) => holdsPath(text, pkg.anchor))
    )
      recorder.dependOnPathOf('root')
    sources().forEach((text, i) =>
      inputDirectives(text).forEach((path) => recordPath(recorder, roots, beside(sourceFiles[i] ?? '', path))),
    )
  }
  recordFlags(compiled)
  if (gap === undefined) return sources
  if (unit.clippy) {
    for (const dir of ancestors(pkg.dir).filter((it) => isWithin(it, pkg.anchor))) {
      for (const name of ['clippy.toml', '.clippy.toml']) recorder.content(join(dir, name))
    }
  }
  if (unit.emit === 'link') recordNative(compiled, sources, linkerList)
  return sources
}

function beside(file: string, path: string): string {
  return isAbsolute(path) ? path : `${dirname(file)}/${path.replace(/\/+$/, '')}`
}

/** The paths of `// tpkg: input` comments. One in a string counts too, which errs on the safe side. */
function inputDirectives(text: string): string[] {
  const found = text.includes('tpkg:') ? [...text.matchAll(/\/\/\s*tpkg:\s*input[ \t]+"?([^"\r\n]*[^"\s])/g)] : []
  return found.map(([, path = '']) => path)
}

/** Cargo recompiles after every run of a script, and macros and linkers rely on that. Returns whether any of its rules applied. */
export function applyCargoRules({ build, unit, recorder, inherited }: Compiled): boolean {
  const watches = inherited.watched !== '' && (unit.script !== undefined || inherited.reachesMacro || links(unit))
  if (watches) recorder.computed(SCRIPT_WATCHES)
  if (inherited.reachesMacro) limitSharing(build, unit, recorder)
  return watches || inherited.reachesMacro
}

/** The values of a flag that may be written `-Lx` or `-L x`. */
function valuesOf(args: string[], flag: string): string[] {
  return args.flatMap((arg, i) =>
    arg === flag ? (args[i + 1] ?? []) : arg.startsWith(flag) ? arg.slice(flag.length) : [],
  )
}

/** Records native libraries: those that the linker says it read, and every place where a named one could appear. */
function recordNative(
  { build, unit, recorder, roots, args, inherited }: Compiled,
  sources: () => string[],
  linkerList?: string,
): void {
  const { cache } = build.session
  const accounted = (path: string): boolean => isWithin(path, cache.dir) || isWithin(path, unit.platform.libDir)
  const forLinker = args.flatMap((arg) => /link-args?=(.*)/s.exec(arg)?.[1]?.split(/\s+/) ?? [])
  const all = [...args, ...forLinker]
  const dirs = valuesOf(all, '-L')
    .map(searchDir)
    .filter((dir) => !accounted(dir))
  if (dirs.length > 0) {
    const inSource = sources().flatMap((text) =>
      [...text.matchAll(/\blink\s*\([^)]*?\bname\s*=\s*"([^"]+)"/g)].map(([, name = '']) => name),
    )
    const names = new Set([...valuesOf(all, '-l'), ...inSource, ...(links(unit) ? inherited.nativeLibraries : [])])
    for (const dir of dirs)
      for (const file of [...names].flatMap(libraryFiles)) recordPath(recorder, roots, `${dir}/${file}`)
  }
  const read =
    linkerList !== undefined && statOf(linkerList) ? parseLinkerInputs(readFileSync(linkerList, 'utf8')) : forLinker
  for (const path of read) {
    if (!accounted(path) && statOf(resolve(unit.pkg.anchor, path))?.isFile()) recordPath(recorder, roots, path)
  }
}

/** Records the files that flags point at, and the paths that flags put in the output. */
function recordFlags({ unit, recorder, roots }: Compiled): void {
  const { rustflags, target, libDir } = unit.platform
  if (links(unit) && runPathArguments(unit).length > 0) recorder.dependOnPathOf('sysroot')
  const externs = valuesOf(rustflags, '--extern').flatMap((it) => /[^=]=(.*)/.exec(it)?.[1] ?? [])
  for (const path of [...valuesOf(rustflags, '@'), ...externs]) recordPath(recorder, roots, path)
  if (target?.endsWith('.json')) recorder.content(target)
  if (rustflags.some((flag) => flag.startsWith('--sysroot'))) recorder.tree(libDir)
}
