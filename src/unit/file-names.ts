import { dirname } from 'node:path'
import { libraryStem } from '../workspace/layout'
import { isDylib, isMacro, isProgram, type CompileUnit, type Placement } from './unit'

/** What users see an output called; `undefined` for one that is of no use to them. `program` names a program. */
export function publicName(unit: CompileUnit, file: string, program: string): string | undefined {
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
  return (file.endsWith('.rlib') || isSharedLibrary(file)) && unit.emit === 'link'
    ? sharedLibraryName(unit, file)
    : publicName(unit, file, unit.name)
}

/** A program finds a Rust dylib by the name that it was linked under, which is plain only if the dylib says so itself. */
function sharedLibraryName(unit: CompileUnit, file: string): string {
  const keepsHash = isDylib(unit) && !/\.(a|rlib)$/.test(file) && !unit.codegen.includes(plainSoname(unit.crateName))
  return keepsHash ? file : file.replace(`-${unit.id}`, '')
}

export function plainSoname(crateName: string): string {
  return `-Clink-arg=-Wl,-soname,lib${crateName}.so`
}

export function isSharedLibrary(file: string): boolean {
  return /\.(so|dylib|dll)$/.test(file)
}

/** The program among the files that were placed for a unit, which may also have debug info and intermediate ones. */
export function programAmong(paths: string[]): string | undefined {
  return paths.find((path) => !/\.(pdb|dwp|dwo|o|bc|s|ll|dSYM\/.*)$/.test(path))
}

/** The directory of a package's programs, which is one above an example's. */
export function programsDirOf({ kind, harness }: CompileUnit, place: Placement): string {
  return kind === 'example' && !harness ? dirname(place.dir) : place.dir
}
