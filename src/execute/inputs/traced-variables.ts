/** Decides which of the variables that traced work read are inputs of it. */
import { basename } from 'node:path'
import type { Actor, Trace } from '../../toolchain/trace-log'

/** Never inputs: the jobserver's, the terminal's, and the paths that tpkg sets. `PATH` counts by the programs found on it. */
const NEVER =
  /^(PATH|(CARGO_)?MAKEFLAGS|MFLAGS|MAKELEVEL|NUM_JOBS|TERM\w*|COLUMNS|LINES|COLORTERM|NO_COLOR|CLICOLOR(_FORCE)?|TMPDIR|TE?MP|RUST_(LIB_)?BACKTRACE|RUST_MIN_STACK|OUT_DIR|CARGO|RUSTC|RUSTDOC|RUSTUP_TOOLCHAIN|TPKG_\w+)$/

/** Programs read these to word their messages, or to find a nicer name for the directory that they are in. */
const FOR_MESSAGES = /^((OLD)?PWD|LANG|LANGUAGE|LC_\w+|GCC_COLORS|GCC_URLS|PAGER|GIT_PAGER)$/

/** rustc and the linker read these, but write the same files whatever they hold. */
const IDLE_IN_TOOLCHAIN = /^(CI|HOME|RUSTC_LOG_\w+|RUSTC_GRAPHVIZ_FONT|MALLOC_CONF|VCINSTALLDIR)$/

/** Programs that take their whole environment only to pass it to children. They read single variables, which the tracer sees. */
const ONLY_PASS_VARIABLES_ON =
  /(^|-)(gcc|g\+\+|cc|c\+\+|cc1\w*|collect2|lto1|lto-wrapper|clang(\+\+)?|as|ar|ranlib|nm|strip|objcopy|ld(\.\w+)?|lld|git|pkgconf|pkg-config|protoc|rustfmt|rustup)(-[\d.]+)?$/

/** The variables that are inputs. `inherited` gives the value that the work started with, or nothing if its key has that. */
export function variablesRead(
  trace: Trace,
  inherited: (name: string) => { value: string | undefined } | undefined,
): string[] {
  // A value that differs from the inherited one was set by a parent, whose own reads are in the trace too.
  const counted = trace.variables.filter(({ name, value, actor }) => {
    const given = counts(name, actor) ? inherited(name) : undefined
    return given !== undefined && given.value === value
  })
  return [...new Set(counted.map(({ name }) => name))]
}

export function counts(name: string, actor: Actor): boolean {
  if (NEVER.test(name)) return false
  if (actor === 'ownCode') return true
  return !FOR_MESSAGES.test(name) && !(actor === 'toolchain' && IDLE_IN_TOOLCHAIN.test(name))
}

/** A program that may have read any variable without being seen to, as a shell or an interpreter does. */
export function bulkReaderIn({ bulkReaders }: Trace): string | undefined {
  return [...bulkReaders].find((program) => !ONLY_PASS_VARIABLES_ON.test(basename(program)))
}

/** The symbol of `std::env::vars`, in either mangling. The linker keeps it only in a program that calls it. */
export const ALL_VARIABLES_SYMBOL = '3std3env4vars'

/** A shorter value, such as `1` or `on`, stands in most texts by chance. */
const SHORTEST_SECRET = 4

/** Whether text that is to be stored contains a variable's value, which may be a secret. */
export function isRepeatedIn(text: string, value = ''): boolean {
  return value.length >= SHORTEST_SECRET && text.includes(value)
}
