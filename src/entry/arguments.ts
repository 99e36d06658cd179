import { statOf } from '../system/facts'

const GLOBAL_FLAG = /^(-q|--quiet|-v|--verbose|--json|--color=\w+)$/

/** Puts the command first, and parts tpkg's own arguments from those that it hands to a program. */
export function splitArguments(argv: string[]): { own: string[]; passed: string[] } {
  const [first = '', ...rest] = argv
  // This is how a file that begins `#!/usr/bin/env tpkg` is started.
  if (/\/|\.rs$/.test(first) && statOf(first)?.isFile()) {
    return {
      own: ['run', '--quiet', first.includes('/') && !/^\.{0,2}\//.test(first) ? `./${first}` : first],
      passed: rest,
    }
  }
  const args = argv.flatMap((arg, i) =>
    i === 0 && arg === '--color' ? `--color=${argv[1]}` : i === 1 && first === '--color' ? [] : arg,
  )
  const start = Math.max(
    0,
    args.findIndex((arg) => !GLOBAL_FLAG.test(arg)),
  )
  const [flags, command] = [args.slice(0, start), args.slice(start)]
  if (command[0] === 'rustc' && command[1] !== '--help') {
    return { own: ['rustc', ...flags], passed: command.slice(command[1] === '--' ? 2 : 1) }
  }
  const end = command.includes('--') ? command.indexOf('--') : command.length
  return { own: [...command.slice(0, end), ...flags], passed: command.slice(end + 1) }
}
