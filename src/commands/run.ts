import * as Args from '@oclif/core/args'
import type { Call } from '../invocation/perform'
import { TpkgCommand } from './base'
import { COMPILE_FLAGS, OUTPUT_FLAGS, PROGRAM_FLAGS, WATCH_FLAG } from './flags'

export default class Run extends TpkgCommand {
  static override summary = 'Build a program and run it'
  static override description =
    "After the ID, the program gets all from its first argument or a flag that tpkg does not know, and all after --, and its exit code is tpkg's. A single .rs file or a remote ID runs without being installed."
  static override examples = [
    'tpkg run',
    'tpkg run hello -- --name world',
    'tpkg run script.rs',
    'tpkg run github.com/x/y#1.2',
  ]
  static override args = {
    id: Args.string({ description: 'A package ID or a .rs file; by default, the package you are in' }),
  }
  static override flags = { ...WATCH_FLAG, ...COMPILE_FLAGS, ...PROGRAM_FLAGS }

  protected readonly operation = 'run'

  protected override words(words: string[]): Call['options'] {
    return { packages: words }
  }
}

/** Where the program's own arguments begin among those of `run`: at a word or an unknown flag that follows the ID. */
export function programArgumentsAt(args: string[]): number {
  const flags = Object.entries<{ type: string; char?: string }>({
    ...Run.flags,
    ...OUTPUT_FLAGS,
    help: { type: 'boolean', char: 'h' },
  })
  let hasId = false
  for (let at = 1; at < args.length; at++) {
    const arg = args[at] ?? ''
    const flag = flags.find(([name, { char }]) => arg.split('=')[0] === `--${name}` || arg.startsWith(`-${char}`))?.[1]
    if (hasId && !flag) return at
    if (flag?.type === 'option' && /^(--[^=]+|-.)$/.test(arg)) at++
    hasId ||= !arg.startsWith('-')
  }
  return args.length
}
