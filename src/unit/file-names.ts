import { dirname } from 'node:path'
import { libraryStem } from '../workspace/layout'
import { isDylib, isMacro, isProgram, links, type CompileUnit, type Placement } from './unit'

/** The name under which an output is placed; `undefined` for one of no use to users. `program` is the name for a program. */
export function publicName(unit: CompileUnit, file: string, program: string): string | undefined {
  if (isInDebugBundle(file)) return besideOwner(file, (owner) => publicName(unit, owner, program))
  const extension = file.slice(file.lastIndexOf(unit.id) + unit.id.length)
  if (extension === '.rmeta') return undefined
  if (extension.lastIndexOf('.') > 0 && extension !== '.dll.a') return file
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

/** A shared library's file name. A Rust dylib keeps its hash unless it was linked with a plain soname, as programs look for that. */
export function sharedLibraryName(unit: CompileUnit, file: string): string {
  const keepsHash = isDylib(unit) && !/\.(a|rlib)$/.test(file) && !unit.codegen.includes(plainSoname(unit.crateName))
  return keepsHash ? file : file.replace(`-${unit.id}`, '')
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
  return paths.find((path) => !/\.(pdb|dwp|dwo|o|bc|s|ll)$/.test(path) && !isInDebugBundle(path))
}

/** The directory of a package's programs, which is one above an example's. */
export function programsDirOf({ kind, harness }: CompileUnit, place: Placement): string {
  return kind === 'example' && !harness ? dirname(place.dir) : place.dir
}
