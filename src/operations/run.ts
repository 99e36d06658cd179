import { join } from 'node:path'
import { crateEnvironment, libraryPathEnvironment } from '../execute/arguments'
import { publicName } from '../execute/place'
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
    const { value: command, result } = await building(
      session,
      options,
      { intent: 'run', install: scriptInstaller(options) },
      async (build) => {
        const target = onlyProgram(build, await build.planner.targets())
        // A script or a remote package may be run from anywhere, and should leave nothing there.
        const visiting = target.root.file !== undefined || isFetched(target.root)
        for (const unit of visiting ? dependenciesFirst<Unit>([target.unit], prerequisites) : [])
          if (unit.type === 'compile') delete unit.place
        await build.make([target])
        return commandFor(build, target.unit)
      },
    )
    session.cache.db.flush()
    options.onLaunch?.(command)
    return {
      ...result,
      ...(await runProgram(session, { ...command, args: [...command.args, ...(options.args ?? [])] }, options)),
    }
  })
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

async function commandFor({ scheduler, ledger }: Build, unit: CompileUnit): Promise<Command> {
  const { shop } = scheduler
  const { session } = shop
  const { files, runtimePaths } = await scheduler.product(unit)
  const source = files.find(({ file }) => file.executable) ?? files[0]
  const name = (source && publicName(unit, source.file.name, unit.name)) ?? unit.name
  let program = ledger.entries.get(unit.id)?.report.outputs.find((path) => path.endsWith(name))
  if (program === undefined && source) {
    const shelf = `${SHELF_DIRS.out}/program-${source.file.digest.slice(0, 16)}`
    program = join(session.cache.shelves.claim(shelf), name)
    if (await restoreFile(session, source, program)) session.cache.shelves.measure(shelf)
  }
  const shared = dependenciesFirst<Unit>([unit], prerequisites).some(
    (it) => it.type === 'compile' && it.crateTypes.includes('dylib'),
  )
  const dynamic = shared || unit.platform.rustflags.some((flag) => flag.includes('prefer-dynamic'))
  if (shared) session.observer.unrepeatable()
  const dirs = [...runtimePaths, ...(dynamic ? [shop.depsDir, unit.platform.libDir] : [])]
  const { script } = (await scheduler.materials(unit)).own ?? {}
  const env = {
    CARGO: shop.ambient.CARGO,
    ...crateEnvironment(unit, script),
    ...(dirs.length > 0 && libraryPathEnvironment(shop, dirs)),
  }
  return { ...through(unit.platform.runner, program ?? name, []), cwd: session.cwd, env }
}
