import { cancelled, TpkgError } from '../base/errors'
import { quoted, unique } from '../base/text'
import { libraryPathEnvironment } from '../execute/rustc/arguments'
import { isFetched, type Located } from '../packages/located'
import { runBuild } from '../pipeline/build'
import { cargoForPrograms } from '../pipeline/cargo-variable'
import { launch, pathToStart, type Launchable, type LaunchOptions } from '../pipeline/launch'
import type { CompileOptions, WatchOptions } from '../pipeline/options'
import {
  isForProgram,
  libraryDirsOf,
  programEnvironment,
  scriptLibraryDirs,
  through,
  type ProgramResult,
} from '../pipeline/programs'
import type { Build, BuildResult } from '../pipeline/request'
import { withCache, type OperationContext } from '../pipeline/session'
import { watching } from '../pipeline/watch'
import { leaveNothing, type Target } from '../plan/identity'
import type { Planner } from '../plan/planner'
import { isDylib, isProgram, linkedCrates } from '../unit/unit'

export interface RunOptions extends CompileOptions, LaunchOptions, WatchOptions {}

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
    const command = { ...value.command, args: [...value.command.args, ...leading] }
    return { ...result, ...(await launch(session, { ...value, command }, options)) }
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

async function commandFor(build: Build): Promise<Launchable> {
  const { project, targets, scheduler } = build
  const { unit } = targets[0] as Target
  const { buildContext } = scheduler
  const { session, checkoutState } = buildContext
  const dylibs = linkedCrates(unit).filter(isDylib)
  const arePlaced = unit.place !== undefined && ['target', 'workspace'].includes(checkoutState.kind)
  const loadsDependencies = dylibs.length > 0 && !arePlaced
  const result = await scheduler.resultOf(unit)
  const program = await pathToStart(build, unit)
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
    command: { ...through(unit.platform.runner, program, []), cwd: session.cwd, env },
    loadsDependencies,
  }
}
