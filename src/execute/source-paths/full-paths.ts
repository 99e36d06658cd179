/**
 * Says which crates are compiled with the full paths of their sources, as under Cargo, and so serve only while those stay
 * where they are. A coverage map needs that: its names are compressed, and cannot be filled in afterwards.
 */
import { shortHash } from '../../files/hash'
import { statOf } from '../../files/status'
import { writeAtomically } from '../../files/write'
import { os } from '../../os'
import { join } from '../../os/path'
import type { CompileUnit } from '../../unit/unit'
import { Bucket } from '../../workcache/settings'
import { StoreMiss } from '../../workcache/store'
import type { BuildContext } from '../artifacts'
import { embeddedPaths } from '../inputs/embedded-paths'
import type { Prepared } from '../rustc/prepared'
import { mappingsIn } from './mappings'

const INSTRUMENTS = /instrument-coverage($|=(?!(n|no|off|false|0)$))/
/** The section of a coverage map in ELF and Mach-O files, and in COFF files. */
const COVERAGE_SECTIONS = ['__llvm_covmap\0', '.lcovmap$M\0'].map((path) => ({ path, besidesDebugInfo: true }))

export function needsFullPaths(build: BuildContext, unit: CompileUnit, command: string[]): boolean {
  const isAsked = unit.platform.rustflags.some((flag) => INSTRUMENTS.test(flag))
  return isAsked || isRemappedFromAbove(unit) || isInstrumentedByWrapper(build, unit, command)
}

/** Whether the user's own flags rename a directory above the package, so that the rest of its path stays in the output. */
function isRemappedFromAbove({ platform, pkg }: CompileUnit): boolean {
  return mappingsIn(platform.rustflags).some(([from]) => from !== pkg.anchor && pkg.anchor.startsWith(from))
}

/** Whether the programs before rustc in `command` have been seen to add coverage to a crate that is as local as this one. */
export function isInstrumentedByWrapper(build: BuildContext, unit: CompileUnit, command: string[]): boolean {
  return !isCompilerItself(build, command) && build.session.reader.isFile(noteOf(build, unit, command))
}

export function isCompilerItself({ toolchain }: BuildContext, command: string[]): boolean {
  return command.join() === join(toolchain.sysroot, 'bin', os.programFile('rustc'))
}

/** If a wrapper has added coverage to remapped outputs, notes that and restarts the build, which then keeps full paths. */
export function requireNoRemappedCoverage(prepared: Prepared, outputs: string[]): void {
  const { build, unit, command, keepsFullPaths } = prepared
  if (keepsFullPaths || isCompilerItself(build, command)) return
  if (!outputs.some((path) => embeddedPaths(path, statOf(path)?.size ?? 0, COVERAGE_SECTIONS).length > 0)) return
  const note = noteOf(build, unit, command)
  writeAtomically(note, '')
  build.session.reader.forget(note)
  throw new StoreMiss()
}

function noteOf({ session }: BuildContext, { pkg }: CompileUnit, command: string[]): string {
  const programs = command.map((path) => session.reader.digest(path))
  return join(session.cache.dir, Bucket.Instrumenters, shortHash([programs, pkg.local]))
}
