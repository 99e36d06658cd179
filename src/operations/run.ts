import { join } from 'node:path'
import { crateEnvironment, libraryPathEnvironment } from '../execute/arguments'
import { publicName } from '../execute/place'
import { programFile } from '../execute/product'
import { isProgram, prerequisites, type CompileUnit, type Unit } from '../execute/unit'
import { isFetched } from '../packages/located'
import type { Target } from '../plan/units'
import type { Context } from '../system/context'
import { TpkgError } from '../system/errors'
import { dependenciesFirst } from '../system/order'
import type { Command } from '../system/process'
import { quoted } from '../system/text'
import { restoreFile } from '../workcache/restore'
import { SHELF_DIRS } from '../workcache/trim'
import { building, type Build, type BuildResult } from './building'
import { scriptInstaller } from './install'
import type { CompileOptions, ProgramOptions } from './options'
import { runProgram, through, type ProgramResult } from './programs'
import { withCache } from './session'

export interface RunOptions extends CompileOptions, ProgramOptions {
  /** @internal Told how the program is started, less its arguments, so that the command line can replay that. */
  onLaunch?: (command: Command) => void
}

export interface RunResult extends BuildResult, ProgramResult {}

export function run(context: Context, options: RunOptions): Promise<RunResult> {
  return withCache(context, options, async (session) => {
    const job = { intent: 'run', install: scriptInstaller(options) } as const
    const { value, result } = await building(session, options, job, buildProgram)
    const { command, loadsDependencies } = value
    // A program may run for long, and should hold nothing up meanwhile.
    session.cache.db.flush()
    if (loadsDependencies) session.observer.unrepeatable()
    else session.cache.scratch.giveBack()
    options.onLaunch?.(command)
    const args = [...command.args, ...(options.args ?? [])]
    return { ...result, ...(await runProgram(session, { ...command, args }, options)) }
  })
}

async function buildProgram(build: Build): Promise<{ command: Command; loadsDependencies: boolean }> {
  const target = onlyProgram(build, await build.planner.targets())
  const crates = dependenciesFirst<Unit>([target.unit], prerequisites).filter((unit) => unit.type === 'compile')
  // A script or a remote package may be run from anywhere, and should leave nothing there.
  if (target.root.file !== undefined || isFetched(target.root)) for (const unit of crates) delete unit.place
  await build.make([target])
  const loadsDependencies = crates.some(({ crateTypes }) => crateTypes.includes('dylib'))
  return { command: await commandFor(build, target.unit, loadsDependencies), loadsDependencies }
}

function onlyProgram({ roots }: Build, targets: Target[]): Target {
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

async function commandFor(
  { project, scheduler, ledger }: Build,
  unit: CompileUnit,
  loadsDependencies: boolean,
): Promise<Command> {
  const { shop } = scheduler
  const { session } = shop
  const product = await scheduler.product(unit)
  const source = programFile(product)
  const name = (source && publicName(unit, source.file.name, unit.name)) ?? unit.name
  let program = ledger.entries.get(unit.id)?.report.outputs.find((path) => path.endsWith(name))
  if (program === undefined && source) {
    const shelf = `${SHELF_DIRS.out}/program-${source.file.digest.slice(0, 16)}`
    program = join(session.cache.shelves.claim(shelf), name)
    if (await restoreFile(session, source, program)) session.cache.shelves.measure(shelf)
  }
  const dynamic = loadsDependencies || unit.platform.rustflags.some((flag) => flag.includes('prefer-dynamic'))
  const dirs = [
    ...product.runtimePaths,
    ...(loadsDependencies ? [shop.depsDir] : []),
    ...(dynamic ? [unit.platform.libDir] : []),
  ]
  const { script } = (await scheduler.materials(unit)).own ?? {}
  const env = {
    ...(await project.cargo()).config.environment({ paths: true }),
    CARGO: shop.ambient.CARGO,
    ...crateEnvironment(unit, script),
    ...(dirs.length > 0 && libraryPathEnvironment(shop, dirs)),
  }
  return { ...through(unit.platform.runner, program ?? name, []), cwd: session.cwd, env }
}
