/** Runs the user's programs, for `run`, `test`, `bench`, `do` and `rustc`. */
import type { Context } from '../system/context'
import { runProcess, type Command } from '../system/process'
import type { ProgramOptions } from './options'

export interface ProgramResult {
  /** The program's own; 128 plus the number of a signal that ended it. */
  exitCode: number
  /** Empty unless `stdio` is `capture`. */
  stdout: string
  stderr: string
}

export async function runProgram(
  context: Context,
  command: Command,
  { stdio }: ProgramOptions,
): Promise<ProgramResult> {
  const text = { stdout: '', stderr: '' }
  const collect = (stream: keyof typeof text) => (more: string) => {
    text[stream] += more
    context.emit({ type: 'output', stream, text: more })
  }
  const streams =
    stdio === 'inherit'
      ? ({ mode: 'foreground' } as const)
      : { onStdout: collect('stdout'), onStderr: collect('stderr') }
  const { code } = await runProcess(context, command, streams)
  return { exitCode: code, ...text }
}

/** The command that starts a program for some platform, through that platform's runner if it has one. */
export function through(runner: string[], program: string, args: string[]): Pick<Command, 'program' | 'args'> {
  const [first = program, ...rest] = [...runner, program, ...args]
  return { program: first, args: rest }
}
