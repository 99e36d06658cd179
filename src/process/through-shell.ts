/** Does with `sh` and `env` what the launcher does, on a machine where that cannot be compiled. */
import { hasStrayBytes, replaceStrayBytes } from '../base/bytes'
import type { Command, ProcessState } from '../os/operating-system'

/** The variables that some shell sets or unsets by itself. */
const SHELLS_OWN = ['_', 'IFS', 'LINENO', 'OLDPWD', 'OPTIND', 'PPID', 'PS1', 'PS2', 'PS4', 'PWD', 'SHLVL']

/** The command has all of its variables. There is no way for a program with `=` in its path, which `env` takes for a variable. */
export function throughShell(command: Command, { ignored, openFiles }: ProcessState): Command | undefined {
  const { program, args, env = {} } = command
  if (program.includes('=')) return undefined
  const variables = Object.entries(env).filter((entry): entry is [string, string] => entry[1] !== undefined)
  const steps = [
    ...(ignored.length > 0 ? [`trap '' ${ignored.join(' ')}`] : []),
    ...(openFiles !== undefined ? [`ulimit -Sn ${openFiles}`] : []),
  ]
  const isSpoilt = ([name, value]: [string, string]): boolean =>
    SHELLS_OWN.includes(name) || !/^[a-z_]\w*$/i.test(name) || hasStrayBytes(value)
  const words = [
    ...SHELLS_OWN.map((name) => `-u ${name}`),
    '--',
    ...variables.filter(isSpoilt).map((entry) => quote(entry.join('='))),
    quote(program),
    ...(args.some(hasStrayBytes) ? args.map(quote) : ['"$@"']),
  ]
  return {
    ...command,
    program: '/bin/sh',
    args: ['-c', [...steps, `exec /usr/bin/env ${words.join(' ')}`].join('\n'), 'sh', ...args],
    env: Object.fromEntries(variables.filter((entry) => !isSpoilt(entry))),
  }
}

function quote(text: string): string {
  return `'${replaceStrayBytes(text.replaceAll("'", "'\\''"), (byte) => `'"$(printf '\\${byte.toString(8)}')"'`)}'`
}
