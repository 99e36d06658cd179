/** Which compiles tpkg knows well enough to take a short way with. */
import { isCompilerItself } from '../source-paths/full-paths'
import type { Prepared } from '../rustc/prepared'

/** Flags whose effect is unknown, or is not all in their text. */
const UNKNOWN_FLAG = /^(-Z|@|--sysroot|--remap-path-scope)/

/** Why tpkg cannot tell all that a compile is given, if it cannot. The words can follow "because". */
export function whyUnknown({ build, unit, command, keepsFullPaths }: Prepared): string | undefined {
  const { rustflags, target } = unit.platform
  if (!isCompilerItself(build, unit.clippy ? command.slice(1) : command)) return 'rustc runs through a wrapper'
  if (keepsFullPaths) return 'its outputs name its sources by their full paths'
  if (target?.endsWith('.json')) return 'its target is described by a file'
  const flag = [...rustflags, ...unit.flags, ...unit.codegen].find((it) => UNKNOWN_FLAG.test(it))
  return flag && `it is compiled with \`${flag}\``
}
