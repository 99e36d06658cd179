/**
 * The shell script that runs rustc on a worker. An engine does not say where an action's files will be, so the script finds
 * its own directory, below which this machine's paths are mirrored. `bring-home.ts` strips that prefix from the results.
 */
import { shellWord } from '../../base/text'
import type { Command } from '../../os/operating-system'
import { join } from '../../os/path'
import { traceSettings } from '../../toolchain/tracer'
import { isCfgArgument } from '../rustc/arguments'

/** The directory of an action's inputs that stands for the root of this machine's file system. */
export const MIRROR = 'tpkg-mirror'
/** The directory in which the script leaves its `REPORT_FILES`. */
export const REPORTS = 'reports'
export const SCRIPT = 'run.sh'

/** The absolute path of the mirror, the trace, and the digests of the worker's own files that were read. */
export const REPORT_FILES = ['mirror', 'trace', 'digests'] as const

export interface Layout {
  /** The directories of this machine whose paths are to lead into the mirror. */
  mirrored: string[]
  /** The directories that must exist before rustc starts. */
  writable: string[]
  /** The directories in which the tracer leaves out what the toolchain does. */
  covered: string[]
  tracer: string
}

/** Rewrites the mirrored paths in a text, by putting `mark` before each. */
export function markPaths(text: string, mirrored: string[], mark: string): string {
  const dirs = mirrored.map((dir) => dir.replace(/[^\w/]/g, '\\$&')).join('|')
  return text.replace(new RegExp(`(?<=^|^-L|[=:,])(?=(?:${dirs})(?:$|[/=:,]))`, 'g'), () => mark)
}

/** `command.env` is rustc's whole environment. Every word is quoted, so the shell runs none of it as code. */
export function workerScript(
  { program, args, cwd, env = {} }: Command,
  { mirrored, writable, covered, tracer }: Layout,
): string {
  const word = (text: string): string =>
    markPaths(text, mirrored, '\0')
      .split('\0')
      .map((part) => part && shellWord(part))
      .join('"$m"') || "''"
  // The text of a cfg is never a path.
  const argument = (arg: string): string => (isCfgArgument(arg) ? shellWord(arg) : word(arg))
  const variables = Object.entries(env).flatMap(([name, value]) =>
    value === undefined ? [] : word(`${name}=${value}`),
  )
  const { tableBytes, coveredBytes, prefix } = traceSettings('compiler')
  return [
    'top=$(pwd -P); top=${top%/}',
    `m=$top/${MIRROR} reports=$top/${REPORTS}`,
    `mkdir -p "$reports" ${writable.map(word).join(' ')} && cd ${word(cwd)} || exit 125`,
    'printf %s "$m" >"$reports/mirror"',
    `{ head -c ${tableBytes} /dev/zero; printf '%s/\\0' ${covered.map(word).join(' ')}; head -c ${coveredBytes} /dev/zero; } | head -c ${tableBytes + coveredBytes - 1} >"$reports/trace"`,
    `printf '\\0' >>"$reports/trace"`,
    `env -i -- ${variables.join(' ')} LD_PRELOAD=${word(tracer)} TPKG_TRACE_LOG=${prefix}"$reports/trace" \\`,

    `  ${word(program)} "--remap-path-prefix=$m=/" ${args.map(argument).join(' ')} || exit`,
    `tail -c +${tableBytes + coveredBytes + 1} "$reports/trace" | tr '\\0' '\\n' | sed -n 's/^R.\\//\\//p' |`,
    `  grep -vF "$m/" | grep -vE '^/(dev|proc|sys)/' | sort -u | tr '\\n' '\\0' | xargs -0r sha256sum >"$reports/digests" 2>/dev/null`,
    'exit 0',
  ].join('\n')
}

/** The path of one of this machine's directories among an action's inputs or outputs. */
export function inMirror(path: string): string {
  return join(MIRROR, path)
}
