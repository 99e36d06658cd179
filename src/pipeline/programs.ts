/** Runs the user's programs, for `run`, `test`, `bench`, `do` and `rustc`. */
import { Excerpt } from '../base/excerpt'
import { programFile, type Artifacts } from '../execute/artifacts'
import { crateEnvironment } from '../execute/rustc/arguments'
import type { ScriptOutput } from '../execute/script/directives'
import { filledForCheckout } from '../execute/source-paths/fill'
import type { Context } from '../inputs/context'
import type { Command } from '../os/operating-system'
import { join } from '../os/path'
import type { Located } from '../packages/located'
import { namesPackage } from '../packages/words'
import { outlineOf } from '../plan/cargo/front-end'
import { openProject, type PlanOptions, type Project } from '../plan/project'
import { runProcess, type Exit } from '../process/run'
import type { CompileUnit } from '../unit/unit'
import type { Session } from '../workcache/cache'
import type { CopySource } from '../workcache/restore'
import { enclosingPackage } from '../workspace/shape'
import type { ProgramOptions } from './options'
import { runPathsOf } from './place/target-paths'
import type { Build } from './request'

/** How many characters of each stream a result holds. The events carry all of them. */
const MOST_CAPTURED = 128 << 20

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
  const text = { stdout: new Excerpt(MOST_CAPTURED), stderr: new Excerpt(MOST_CAPTURED) }
  const collect = (stream: keyof typeof text) => (more: string) => {
    text[stream].add(more)
    context.emit({ type: 'output', stream, text: more })
  }
  const streams =
    stdio === 'inherit'
      ? ({ mode: 'foreground' } as const)
      : { onStdout: collect('stdout'), onStderr: collect('stderr'), leavesChildren: true }
  const exit = await runProcess(context, command, { ...streams, inherits: true })
  onExit?.(exit)
  return { exitCode: exit.code, stdout: text.stdout.text(), stderr: text.stderr.text() }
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
export function libraryDirsOf({ runDir }: Project, unit: CompileUnit): string[] {
  const dir = runDir.profileDir(unit.platform)
  return unit.cargoTarget ? [dir, join(dir, 'deps')] : [runDir.packageDir(unit)]
}

/** The variables of a crate that its program or test is started with. Cargo gives some to the compiler alone. */
export function programEnvironment(
  { options }: Project,
  unit: CompileUnit,
  script: ScriptOutput | undefined,
): Record<string, string> {
  const left = options.asCargo ? ['CARGO_BIN_NAME', 'CARGO_CRATE_NAME', 'CARGO_TARGET_TMPDIR'] : []
  return Object.fromEntries(Object.entries(crateEnvironment(unit, script)).filter(([name]) => !left.includes(name)))
}

/** The directories in which scripts have left shared libraries for a program, in the checkout if they have a copy there. */
export function scriptLibraryDirs({ log }: Build, { runtimePaths }: Artifacts): string[] {
  return runtimePaths.map((path) => log.withPlacedOutDirs(path))
}

/** A built program, with the patch that a copy of it needs, and the path from which it starts if it has been placed. */
export async function programOf(
  { project, scheduler }: Build,
  unit: CompileUnit,
): Promise<{ source: CopySource; placed: string | undefined } | undefined> {
  const source = programFile(await scheduler.resultOf(unit))
  if (!source) return undefined
  const [placed] = unit.place ? runPathsOf(project.runDir, unit, source.file.name) : []
  return { source: await filledForCheckout(scheduler.buildContext, unit, source), placed }
}
