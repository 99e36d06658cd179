/** Runs the user's programs, for `run`, `test`, `bench`, `do` and `rustc`. */
import { join } from 'node:path'
import type { Context } from '../inputs/context'
import type { Command } from '../os/operating-system'
import type { Located } from '../packages/located'
import { namesPackage } from '../packages/words'
import { outlineOf } from '../plan/cargo/front-end'
import { openProject, type PlanOptions, type Project } from '../plan/project'
import { runProcess, type Exit } from '../process/run'
import { programsDirOf } from '../unit/file-names'
import type { CompileUnit } from '../unit/unit'
import type { Session } from '../workcache/cache'
import { enclosingPackage } from '../workspace/shape'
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
  onExit?: (exit: Exit) => void,
): Promise<ProgramResult> {
  const text = { stdout: '', stderr: '' }
  const collect = (stream: keyof typeof text) => (more: string) => {
    text[stream] += more
    context.emit({ type: 'output', stream, text: more })
  }
  const streams =
    stdio === 'inherit'
      ? ({ mode: 'foreground' } as const)
      : { onStdout: collect('stdout'), onStderr: collect('stderr'), leavesChildren: true }
  const exit = await runProcess(context, command, { ...streams, inherits: true })
  onExit?.(exit)
  return { exitCode: exit.code, ...text }
}

/** The command that starts a program for some platform, through that platform's runner if it has one. */
export function through(runner: string[], program: string, args: string[]): Pick<Command, 'program' | 'args'> {
  const [first = program, ...rest] = [...runner, program, ...args]
  return { program: first, args: rest }
}

/** Whether a word on the command line is for the program: it names no package, and the current directory is inside one. */
export async function isForProgram(session: Session, options: PlanOptions, word: string | undefined): Promise<boolean> {
  if (word === undefined) return false
  const project = await openProject(session, options)
  const inPackage =
    project.manifestDir ??
    (project.locator.workspaces.current !== session.cwd && enclosingPackage(session.reader, session.cwd))
  const members = async (root: Located): Promise<string[]> =>
    Object.values((await outlineOf(project, root)).packages).map(({ name }) => name)
  return Boolean(inPackage) && !(await namesPackage(project, word, members))
}

/** The directories, beside a placed program and above a test, in which it finds the shared libraries of its workspace. */
export function libraryDirsOf({ targetDir }: Project, unit: CompileUnit): string[] {
  const { platform, place } = unit
  if (targetDir) return [join(targetDir.profileDir(platform), 'deps'), targetDir.profileDir(platform)]
  return place ? [programsDirOf(unit, place)] : []
}
