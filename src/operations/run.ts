import { dirname, join, relative } from 'node:path'
import { cancelled, TpkgError } from '../base/errors'
import { quoted, unique } from '../base/text'
import { libraryPathEnvironment } from '../execute/rustc/arguments'
import { shortHash } from '../files/hash'
import { isWithin } from '../files/paths'
import type { Command } from '../os/operating-system'
import { isFetched, type Located } from '../packages/located'
import { runBuild } from '../pipeline/build'
import { cargoForPrograms } from '../pipeline/cargo-variable'
import type { CompileOptions, ProgramOptions, WatchOptions } from '../pipeline/options'
import {
  isForProgram,
  libraryDirsOf,
  programEnvironment,
  programOf,
  runProgram,
  scriptLibraryDirs,
  through,
  type ProgramResult,
} from '../pipeline/programs'
import type { Build, BuildResult } from '../pipeline/request'
import { withCache, type OperationContext } from '../pipeline/session'
import { watching } from '../pipeline/watch'
import { leaveNothing, type Target } from '../plan/identity'
import type { Planner } from '../plan/planner'
import { publicName } from '../unit/file-names'
import { isDylib, isProgram, linkedCrates } from '../unit/unit'
import { restoreFile } from '../workcache/restore'
import { CACHE_DIRS } from '../workcache/settings'

export interface RunOptions extends CompileOptions, ProgramOptions, WatchOptions {
  /** @internal Gets the program's command, less its arguments, so that the snapshot can start it again. */
  onLaunch?: (command: Command, pins: string[]) => void
  /** @internal Gets the whole command in place of its being run, if it can be started after the operation has ended. */
  startLater?: (command: Command, pins: string[]) => void
  /** @internal Gets the signal that ended the program. */
  onSignal?: (signal: NodeJS.Signals) => void
}

export interface RunResult extends BuildResult, ProgramResult {}

/** With `watch`, the program is stopped and started again whenever an input changes. */
export async function run(context: OperationContext, options: RunOptions): Promise<RunResult> {
  if (!options.watch) return runOnce(context, options)
  let stopLast = (): Promise<unknown> => Promise.resolve()
  const start = async (inner: OperationContext): Promise<RunResult | undefined> => {
    await stopLast()
    const own = new AbortController()
    const abort = (): void => own.abort()
    context.signal?.addEventListener('abort', abort)
    return new Promise((resolve, reject) => {
      const running = runOnce({ ...inner, signal: own.signal }, { ...options, onLaunch: () => resolve(undefined) })
      const ended = running.catch(reject).finally(() => context.signal?.removeEventListener('abort', abort))
      stopLast = () => (abort(), ended)
    })
  }
  await watching(context, options, start).finally(() => stopLast())
  throw cancelled()
}

function runOnce(context: OperationContext, options: RunOptions): Promise<RunResult> {
  return withCache(context, options, async (session) => {
    const { packages = [], bin, example, package: members } = options
    const isChosen = [bin, example, members].some((names) => names?.length)
    const leading = isChosen && (await isForProgram(session, options, packages[0])) ? packages : []
    const own = { ...options, packages: packages.slice(leading.length) }
    const { value, result } = await runBuild(
      session,
      own,
      { intent: 'run', commandRun: context.commandRun, plan: planProgram },
      commandFor,
    )
    const { loadsDependencies } = value
    const command = { ...value.command, args: [...value.command.args, ...leading] }
    // The program may run for long, so the database is flushed and the stable directories are released first.
    session.cache.db.flush()
    if (loadsDependencies) session.reader.unrepeatable()
    else session.cache.scratch.releaseStableDirs()
    const pins = [...session.cache.directories.pinned]
    options.onLaunch?.(command, pins)
    const whole = { ...command, args: [...command.args, ...(options.args ?? [])] }
    // The directory of dependencies and a temporary cache last only as long as the session.
    if (options.startLater && !loadsDependencies && !session.cache.temporary) {
      session.emit({ type: 'command', program: whole.program, args: whole.args, cwd: whole.cwd })
      options.startLater(whole, pins)
      return { ...result, exitCode: 0, stdout: '', stderr: '' }
    }
    const ended = await runProgram(session, whole, options, ({ signal }) => signal && options.onSignal?.(signal))
    return { ...result, ...ended }
  })
}

async function planProgram(planner: Planner, roots: Located[]): Promise<Target[]> {
  const targets = await planner.targets()
  const program = onlyProgram(roots, targets)
  // A script or a remote package may be run from anywhere, and should leave nothing there.
  if (program.root.file !== undefined || isFetched(program.root)) {
    leaveNothing(program)
    return [program]
  }
  return [
    program,
    ...targets.filter(({ unit }) => unit.cargoTarget && unit.kind === 'lib' && unit.pkg === program.unit.pkg),
  ]
}

function onlyProgram(roots: Located[], targets: Target[]): Target {
  const programs = targets.filter(({ unit }) => isProgram(unit))
  const preferred = programs.filter((target) => target.preferred)
  const [only, another] = preferred.length === 1 ? preferred : programs
  if (only && !another) return only
  if (!only) {
    throw new TpkgError('no-such-target', `${quoted(roots.map(({ id }) => id))} has no program to run`, {
      hint: 'a program is a `main.rs`',
    })
  }
  const example = only.root.kind === 'cargo' ? `--bin ${only.unit.name}` : only.unit.pkg.id
  throw new TpkgError(
    'ambiguous-package',
    `there are several programs: ${quoted(programs.map(({ unit }) => unit.name))}`,
    {
      hint: `choose one, as in \`tpkg run ${example}\``,
    },
  )
}

async function commandFor(build: Build): Promise<{ command: Command; loadsDependencies: boolean }> {
  const { project, targets, scheduler } = build
  const { unit } = targets[0] as Target
  const { buildContext } = scheduler
  const { session, checkoutState } = buildContext
  const dylibs = linkedCrates(unit).filter(isDylib)
  const arePlaced = unit.place !== undefined && ['target', 'workspace'].includes(checkoutState.kind)
  const loadsDependencies = dylibs.length > 0 && !arePlaced
  const result = await scheduler.resultOf(unit)
  const { source, placed } = (await programOf(build, unit)) ?? {}
  const name = (source && publicName(unit, source.file.name, unit.name)) ?? unit.name
  let program = placed
  if (program && project.targetDir && isWithin(dirname(dirname(program)), session.cwd))
    program = relative(session.cwd, program)
  if (program === undefined && source) {
    const cacheName = `${CACHE_DIRS.out}/program-${shortHash([source.file.digest, source.patch?.id])}`
    program = join(session.cache.directories.claim(cacheName), name)
    if (await restoreFile(session, source, program)) session.cache.directories.measure(cacheName)
  }
  const dynamic = dylibs.length > 0 || unit.platform.rustflags.some((flag) => flag.includes('prefer-dynamic'))
  const dirs = [
    ...scriptLibraryDirs(build, result),
    ...(loadsDependencies ? [buildContext.depsDir] : []),
    ...(unit.place && (dynamic || unit.cargoTarget)
      ? unique([unit, ...dylibs].flatMap((it) => libraryDirsOf(project, it)))
      : []),
    ...(dynamic || unit.cargoTarget ? [unit.platform.libDir] : []),
  ]
  const { script } = (await scheduler.dependencyOutputs(unit)).own ?? {}
  const env = {
    ...(unit.cargoTarget ? buildContext.ambient : (await project.cargo()).config.environment({ paths: true })),
    CARGO: cargoForPrograms(buildContext),
    ...programEnvironment(project, unit, script),
  }
  if (dirs.length > 0) Object.assign(env, libraryPathEnvironment(buildContext, dirs))
  return {
    command: { ...through(unit.platform.runner, program ?? name, []), cwd: session.cwd, env },
    loadsDependencies,
  }
}
