/** The conditions under which tpkg takes a short way after an edit. Each reason is in words that can follow "because". */
import { isElf } from '../../toolchain/platform'
import { isByToolchain, type Trace } from '../../toolchain/trace-log'
import { isProgram, isRustLibrary, type CompileUnit, type Unit } from '../../unit/unit'
import type { BuildContext } from '../artifacts'
import type { Observation } from '../inputs/traced-paths'
import type { Prepared } from '../rustc/prepared'
import { isCompilerItself } from '../source-paths/full-paths'

/** Flags whose effect is unknown, or is not all in their text. */
const UNKNOWN_FLAG = /^(-[gvO]*Z|@|--sysroot|--remap-path-scope)/
/** Flags under which the code of one crate reaches the objects of another, or code that nothing calls is kept. */
const MIXING_FLAG =
  /^(-[gvO]*C\s*|--codegen=)?(lto(?!=(off|n|no|false)$)|linker-plugin-lto|link-dead-code|profile-)|gc-sections/

/** Without the tracer, a dependent's macro or diagnostic could read the edited file unseen. */
export function isSparingOn({ session, observing }: BuildContext): boolean {
  return session.reader.env('TPKG_RELINK') !== '0' && observing
}

/** Why tpkg cannot tell all that a compile is given, if it cannot. */
export function whyUnknown({ build, unit, command, keepsFullPaths }: Prepared): string | undefined {
  if (!isCompilerItself(build, unit.clippy ? command.slice(1) : command)) return 'rustc runs through a wrapper'
  if (keepsFullPaths) return 'coverage, or a remapping from above it, needs the full paths of its sources'
  if (unit.platform.target?.endsWith('.json')) return 'its target is described by a file'
  const flag = flagsOf(unit).find((it) => UNKNOWN_FLAG.test(it))
  return flag && `it is compiled with \`${flag}\``
}

/** Whether a compile's state may be copied, and its link kept. Both would put files within reach of a confined macro. */
export function mayShareState(prepared: Prepared): boolean {
  return whyUnknown(prepared) === undefined && !prepared.sandbox.rights
}

/** Whether a unit is the user's own library, or its check, in an incremental profile. */
export function isOwnLibrary(unit: Unit): unit is CompileUnit {
  if (unit.type !== 'compile' || !unit.pkg.local || !unit.incremental || unit.rewrites) return false
  return isRustLibrary(unit) && (unit.emit === 'link' || unit.emit === 'metadata')
}

/** Why a crate at or above a library needs that library's present metadata, whatever the edit, if it does. */
export function whyAlwaysReached(unit: Unit): string | undefined {
  const name = `\`${unit.name}\``
  if (unit.type !== 'compile' || unit.kind === 'script') return `the script of \`${unit.pkg.id}\` runs it`
  if (unit.emit === 'doctest') return undefined
  if (!unit.pkg.local || !unit.incremental) return `${name} is not compiled incrementally`
  const flag = flagsOf(unit).find((it) => UNKNOWN_FLAG.test(it) || (unit.emit === 'link' && MIXING_FLAG.test(it)))
  if (flag) return `${name} is compiled with \`${flag}\``
  if (unit.emit === 'metadata') return undefined
  if (unit.emit !== 'link') return `${name} is compiled to ${unit.emit}`
  if (!isElf(unit.platform)) return 'tpkg joins only ELF objects'
  const type = isProgram(unit) ? undefined : unit.crateTypes.find((it) => !['lib', 'rlib', 'cdylib'].includes(it))
  return type && (type === 'proc-macro' ? `the macro ${name} runs it` : `${name} is a ${type}`)
}

/**
 * Whether a compile's macros may run again, on earlier sources too. None has written a file, read a Rust source behind
 * rustc's back, or asked for the variable that an expansion is given. `variables` are those of the dep-info.
 */
export function canExpandAgain(trace: Trace, { written }: Observation, variables: string[]): boolean {
  const asked = [...variables, ...trace.variables.flatMap(({ name, actor }) => (actor === 'toolchain' ? [] : name))]
  const readsSources = [...trace.paths].some(([path, access]) => path.endsWith('.rs') && !isByToolchain(access))
  return written.size === 0 && !readsSources && !asked.includes('RUSTC_BOOTSTRAP')
}

export function isOptimised(unit: CompileUnit): boolean {
  return flagsOf(unit).some((flag) => /^-[gv]*O|opt-level=[^0]|passes=/.test(flag))
}

/** rustc takes `_` for `-` in the name of an option. */
function flagsOf({ platform, flags, codegen }: CompileUnit): string[] {
  return [...platform.rustflags, ...flags, ...codegen].map((flag) => flag.replaceAll('_', '-'))
}
