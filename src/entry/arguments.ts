import { statOf } from '../files/status'

/** The flags whose value may be the next word. A test compares these with the commands' own. */
export const TAKES_VALUE =
  /^(-[cFjmpZ]|--(bench|bin|branch|cfg|color|config|db|example|exclude|features|git|ignore|jobs|limit|link-args|linker|manifest-path|max|message-format|opt-level|package|path|profile|registry|rev|root|sha256|shell|sync|sysroot|tag|target|target-cpu|target-dir|test|unstable))$/

/** These mean something without a command. */
const STANDS_ALONE = /^(--|-h|--help|-V|--version)$/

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
  const start = afterFlags(argv, 0)
  if (start >= argv.length) return { own: argv, passed: [] }
  const [flags, command] = [argv.slice(0, start), argv.slice(start)]
  // These two are no commands by themselves, so flags may also stand before their second word.
  if (/^(tool|cache)$/.test(command[0] ?? '') && afterFlags(command, 1) < command.length)
    flags.push(...command.splice(1, afterFlags(command, 1) - 1))
  const from = (at: number): string[] => command.slice(command[at] === '--' ? at + 1 : at)
  if (command[0] === 'rustc' && command[1] !== '--help') return { own: ['rustc', ...flags], passed: from(1) }
  if (command[0] === 'tool' && command[1] === 'run') {
    const end = afterFlags(command, 2) + 1
    return { own: ['tool', 'run', ...flags, ...command.slice(2, end)], passed: from(end) }
  }
  const end = command.includes('--') ? command.indexOf('--') : command.length
  // What follows a program's first argument is the program's, so for `run` the flags go before that.
  const own = command[0] === 'run' ? ['run', ...flags, ...command.slice(1, end)] : [...command.slice(0, end), ...flags]
  return { own, passed: command.slice(end + 1) }
}

/** Where the flags that begin at `at` end, with their values. */
function afterFlags(args: string[], at: number): number {
  const arg = args[at] ?? ''
  return arg.startsWith('-') && !STANDS_ALONE.test(arg) ? afterFlags(args, at + (TAKES_VALUE.test(arg) ? 2 : 1)) : at
}

/** A variable that is set when a line is handed to a `cargo` script, to detect a script that runs `tpkg cargo` again. */
export const HANDED_OVER = 'TPKG_HANDED_OVER'
