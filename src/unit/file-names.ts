import { dirname } from '../os/path'
import { libraryStem } from '../workspace/layout'
import { isDylib, isMacro, isProgram, links, type CompileUnit, type Placement } from './unit'

/** The name under which an output is placed; `undefined` for one of no use to users. `program` is the name for a program. */
export function publicName(unit: CompileUnit, file: string, program: string): string | undefined {
  if (isInDebugBundle(file)) return besideOwner(file, (owner) => publicName(unit, owner, program))
  if (isWindowsCompanion(file)) return linksWithoutHash(unit) ? file.replace(`-${unit.id}`, '') : file
  const extension = file.slice(file.lastIndexOf(unit.id) + unit.id.length)
  // A Windows program that exports a symbol gets an import library, which Cargo leaves in `deps/`.
  if (extension === '.rmeta' || (isProgram(unit) && /^\.(lib|exp)$/.test(extension))) return undefined
  if (extension.lastIndexOf('.') > 0) return file
  if (unit.emit !== 'link' || isProgram(unit)) return program + extension
  if (extension === '.rlib' || isMacro(unit))
    return libraryStem(unit.crateName, unit.pkg.id, unit.pkg.version) + extension
  return sharedLibraryName(unit, file)
}

/** What Cargo calls an output in the profile's directory. */
export function cargoName(unit: CompileUnit, file: string): string | undefined {
  if (isInDebugBundle(file)) return besideOwner(file, (owner) => cargoName(unit, owner))
  return (file.endsWith('.rlib') || isSharedLibrary(file)) && unit.emit === 'link'
    ? sharedLibraryName(unit, file)
    : publicName(unit, file, unit.name)
}

/** A shared library's file name. A Rust dylib keeps its hash unless it was linked under its plain name, as programs look for that. */
export function sharedLibraryName(unit: CompileUnit, file: string): string {
  const isPlain = unit.codegen.includes(plainSoname(unit.crateName)) || linksWithoutHash(unit)
  const keepsHash = isDylib(unit) && !/\.(a|rlib)$/.test(file) && !isPlain
  return keepsHash ? file : file.replace(`-${unit.id}`, '')
}

/**
 * Whether rustc is to name the files without the unit's ID, as under Cargo. A Windows program holds the name of its `.pdb`, and
 * an import library that of its DLL, so those must be the names under which they are placed.
 */
export function linksWithoutHash(unit: CompileUnit): boolean {
  const { platform, harness, kind, crateTypes } = unit
  if (!platform.triple.includes('-windows-') || !links(unit) || harness || kind === 'script') return false
  if (isDylib(unit)) return unit.cargoTarget !== undefined && unit.pkg.local && !unit.onHost
  return crateTypes.includes('cdylib') || (isProgram(unit) && platform.triple.endsWith('-msvc'))
}

/** The name under which a file that rustc has written is stored, which always has the unit's ID. */
export function storedName(unit: CompileUnit, file: string): string {
  return linksWithoutHash(unit) ? file.replace(/^[^.]*/, (stem) => `${stem}-${unit.id}`) : file
}

/** Debug info, an import library or a list of exports, which a linker for Windows writes beside a program or DLL. */
export function isWindowsCompanion(file: string): boolean {
  return /\.(pdb|dll\.(a|lib|exp))$/.test(file)
}

export function isPdb(file: string): boolean {
  return file.endsWith('.pdb')
}

export function plainSoname(crateName: string): string {
  return `-Clink-arg=-Wl,-soname,lib${crateName}.so`
}

/** Whether only compilers and tpkg use a unit's file. */
export function isIntermediate(unit: CompileUnit, file: string): boolean {
  return !links(unit) || isMacro(unit) || unit.kind === 'script' || /\.(rlib|rmeta)$/.test(file)
}

export function isSharedLibrary(file: string): boolean {
  return /\.(so|dylib|dll)$/.test(file) && !isInDebugBundle(file)
}

const BUNDLE = '.dSYM/'

/** On macOS the debug info of a program or shared library is a directory, which is named after it. */
export function isInDebugBundle(file: string): boolean {
  return file.includes(BUNDLE)
}

function besideOwner(file: string, rename: (owner: string) => string | undefined): string | undefined {
  const at = file.indexOf(BUNDLE)
  const owner = rename(file.slice(0, at))
  return owner && owner + file.slice(at)
}

/** The program among the files that were placed for a unit, which may also have debug info and intermediate ones. */
export function programAmong(paths: string[]): string | undefined {
  return paths.find((path) => !/\.(pdb|lib|exp|dwp|dwo|o|bc|s|ll)$/.test(path) && !isInDebugBundle(path))
}

/** The directory of a package's programs, which is one above an example's. */
export function programsDirOf({ kind, harness }: CompileUnit, place: Placement): string {
  return kind === 'example' && !harness ? dirname(place.dir) : place.dir
}
