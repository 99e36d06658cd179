/** Parses a command line with oclif's parser alone. The rest of oclif takes four times as long to load. */
import { TpkgError } from '../base/errors'
import type { Call } from '../invocation/perform'
import { COMMANDS } from './index'
import { programArgumentsAt } from './run'

const TAKE_ARGUMENTS = ['run', 'check', 'clippy', 'test', 'bench', 'do', 'rustc', 'fmt', 'toolRun']
export const HELP_FLAGS = ['--help', '-h']

/** Cuts a `run` line where the program's own arguments begin, since tpkg must not parse those. */
export function withoutProgramArguments(line: string[]): string[] {
  return line[0] === 'run' ? line.slice(0, programArgumentsAt(line)) : line
}

/** `passed` is what followed `--`. Returns nothing for a line that asks for help, or that names no command of tpkg's own. */
export async function parseCommandLine(line: string[], passed: string[]): Promise<Call | undefined> {
  const args = withoutProgramArguments(line)
  const command = Object.values(COMMANDS).find(({ id }) => id.split(':').every((word, i) => word === args[i]))
  if (!command || args.some((arg) => HELP_FLAGS.includes(arg))) return undefined
  const call = await command.run(args.slice(command.id.split(':').length))
  if (call.operation === 'run') call.options.args = line.slice(args.length)
  if (passed.length > 0 && !TAKE_ARGUMENTS.includes(call.operation))
    throw new TpkgError('usage', `\`tpkg ${args[0]}\` takes no arguments after \`--\``)
  return call
}
