/** Where a unit's files are in a directory with Cargo's layout. */
import { join } from '../../os/path'
import { cargoName, isSharedLibrary, isWindowsCompanion, publicName } from '../../unit/file-names'
import { isMacro, isProgram, type CompileUnit } from '../../unit/unit'
import type { Session } from '../../workcache/cache'
import { writeIfChanged } from '../../workcache/restore'
import { TargetDir } from '../../workspace/target-dir'

/** `inner` has the name that rustc gave the file, and `shown` its plain one. */
export function targetPathsOf(
  targetDir: TargetDir,
  unit: CompileUnit,
  file: string,
): { inner: string; shown?: string } {
  const dir = join(targetDir.profileDir(unit.platform), unit.kind === 'example' ? 'examples' : '')
  const plain = cargoName(unit, file)
  const own = targetDir.unitDir(unit, unit.id)
  const isNested = targetDir.layout === 'nested'
  if (unit.kind === 'script') {
    const name = publicName(unit, file, isNested ? unit.crateName : (unit.cargoTarget?.name ?? unit.name)) ?? file
    return { inner: join(own, isNested ? 'out' : '', name) }
  }
  const shown = unit.place && !unit.harness && plain !== undefined && plain !== file ? join(dir, plain) : undefined
  // Cargo leaves the hash out of a local shared library's name, so that a test can load it by name.
  const isLoaded = (isSharedLibrary(file) || (isWindowsCompanion(file) && !isProgram(unit))) && !isMacro(unit)
  const name = isLoaded && unit.pkg.local && !unit.onHost && unit.kind !== 'example' ? (plain ?? file) : file
  // A program looks for shared libraries in `deps/` under either layout.
  if (isNested && !isLoaded) return { inner: join(own, 'out', name), shown }
  return { inner: join(dir, unit.kind === 'example' ? '' : 'deps', name), shown }
}

/** The paths from which a linked file is started or loaded. The first is that of a program. */
export function runPathsOf(runDir: TargetDir, unit: CompileUnit, file: string): string[] {
  if (!unit.cargoTarget) {
    const name = unit.place && publicName(unit, file, unit.place.name)
    return name === undefined ? [] : [join(runDir.packageDir(unit), name)]
  }
  const { inner, shown } = targetPathsOf(runDir, unit, file)
  return shown === undefined ? [inner] : [shown, inner]
}

/** trybuild compiles its files with a test's features, which it looks up in Cargo's records. Returns the record's path. */
export function recordFeatures(session: Session, unit: CompileUnit, targetDir: TargetDir): string | undefined {
  const { place, id, name, features } = unit
  if (!place?.listsFeatures) return undefined
  const path = join(targetDir.fingerprintDir(unit, id), `test-${name}.json`)
  writeIfChanged(session, path, JSON.stringify({ features: JSON.stringify(features) }))
  return path
}
