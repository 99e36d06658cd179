import { statOf } from '../files/status'

const GLOBAL_FLAG = /^(-q|-v|--(quiet|verbose|json|offline|locked|frozen)|--(color|config)=.*)$/s
const TAKES_VALUE = ['--color', '--config']

/** Moves the command to the front, and separates tpkg's own arguments from those for a program. */
export function splitArguments(argv: string[]): { own: string[]; passed: string[] } {
  const [first = '', ...rest] = argv
  // This is how a file that begins `#!/usr/bin/env tpkg` is started.
  if (/\/|\.rs$/.test(first) && statOf(first)?.isFile()) {
    return {
      own: ['run', '--quiet', first.includes('/') && !/^\.{0,2}\//.test(first) ? `./${first}` : first],
      passed: rest,
    }
  }
  const flags: string[] = []
  const command = [...argv]
  while (command.length > 1) {
    if (TAKES_VALUE.includes(command[0] ?? '')) command.splice(0, 2, `${command[0]}=${command[1]}`)
    if (command.length === 1 || !GLOBAL_FLAG.test(command[0] ?? '')) break
    flags.push(...command.splice(0, 1))
  }
  if (command[0] === 'rustc' && command[1] !== '--help') {
    return { own: ['rustc', ...flags], passed: command.slice(command[1] === '--' ? 2 : 1) }
  }
  const end = command.includes('--') ? command.indexOf('--') : command.length
  // What follows a program's first argument is the program's, so for `run` the flags go before that.
  const own = command[0] === 'run' ? ['run', ...flags, ...command.slice(1, end)] : [...command.slice(0, end), ...flags]
  return { own, passed: command.slice(end + 1) }
}

/** A variable that is set when a line is handed to a `cargo` script, to detect a script that runs `tpkg cargo` again. */
export const HANDED_OVER = 'TPKG_HANDED_OVER'
