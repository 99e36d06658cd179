import { extname } from 'node:path'
import { libraryStem } from '../workspace/layout'
import { isMacro, isProgram, type CompileUnit } from './unit'

/** What users see an output called; `undefined` for one that is of no use to them. `program` names a program. */
export function publicName(unit: CompileUnit, file: string, program: string): string | undefined {
  const extension = file.slice(file.lastIndexOf(unit.id) + unit.id.length)
  if (extension === '.rmeta') return undefined
  if (extension.lastIndexOf('.') > 0 && extension !== '.dll.a') return file
  if (unit.emit !== 'link' || isProgram(unit)) return program + extension
  if (extension === '.rlib' || isMacro(unit))
    return libraryStem(unit.crateName, unit.pkg.id, unit.pkg.version) + extension
  // A program finds a Rust dylib by the name that it was linked under.
  return unit.crateTypes.includes('dylib') && extname(file) !== '.a' ? file : file.replace(`-${unit.id}`, '')
}
