import { TpkgError } from '../base/errors'
import { unique } from '../base/text'
import { externArguments } from '../execute/rustc/arguments'
import { mirrorTree } from '../execute/rustc/mirror'
import type { Context } from '../inputs/context'
import { basename, dirname, join, resolve } from '../os/path'
import { permissionsFor } from '../pipeline/build-settings'
import { runBuild } from '../pipeline/build'
import type { CommonOptions, ProgramOptions } from '../pipeline/options'
import { runProgram, type ProgramResult } from '../pipeline/programs'
import { withCache } from '../pipeline/session'
import { openProject } from '../plan/project'
import { prerequisites } from '../unit/unit'
import type { Session } from '../workcache/cache'
import { libDir } from '../workspace/layout'
import { compareVersions } from '../workspace/versions'

export interface RustcOptions extends CommonOptions, ProgramOptions {}

/** Runs rustc as it is, with the installed libraries importable, and those that its input imports built first. */
export function rustc(context: Context, options: RustcOptions): Promise<ProgramResult> {
  const { args = [] } = options
  const valuesOf = (flag: string): string[] =>
    args.flatMap((arg, i) =>
      arg === flag ? (args[i + 1] ?? []) : arg.startsWith(`${flag}=`) ? arg.slice(flag.length + 1) : [],
    )
  return withCache(context, {}, async (session) => {
    const [target] = valuesOf('--target')
    const project = await openProject(session, { target })
    const { toolchain } = await project.cargo()
    const { triple } = (await project.platforms()).target
    const input = args.find(
      (arg, i) => arg.endsWith('.rs') && args[i - 1] !== '-o' && session.reader.isFile(resolve(session.cwd, arg)),
    )
    const [searchArgs, externs] =
      input === undefined ? [[], []] : await importsOf(session, resolve(session.cwd, input), target)

    const dirs: string[] = []
    for (const workspace of project.locator.workspaces.searchPath) {
      const records = project.locator.installedIn(workspace).filter((record) => record.triple === triple)
      for (const { library } of records.toSorted((a, b) => compareVersions(b.version, a.version))) {
        if (!library) continue
        externs.push(`${library.crate}=${join(workspace, library.file)}`)
        dirs.push(`-Ldependency=${join(libDir(workspace, triple), '.needs')}`, `-Lnative=${libDir(workspace, triple)}`)
      }
    }
    const taken = new Set(valuesOf('--extern').map(nameIn))
    const added = externs
      .filter((extern) => !taken.has(nameIn(extern)) && taken.add(nameIn(extern)))
      .map((extern) => `--extern=${extern}`)
    if (args.length > 0 && added.length > 0 && (await permissionsFor(project, [])))
      throw new TpkgError('cannot-confine', '`tpkg rustc` cannot confine the macros of the libraries that it offers', {
        hint: 'use `tpkg build` or `tpkg run`',
      })
    // rustc gets a rewritten copy of sources that say `extern mod`, under their own names.
    const file = resolve(session.cwd, input ?? '')
    const rewrites = input === undefined ? {} : project.sources.crate(file).rewrites
    const mirror =
      Object.keys(rewrites).length > 0 ? mirrorTree(session.cache.scratch.next(), dirname(file), rewrites) : undefined
    const own = args.flatMap((arg) =>
      mirror && arg === input ? [join(mirror, basename(file)), `--remap-path-prefix=${mirror}=${dirname(arg)}`] : arg,
    )
    const all = [...own, ...(args.length > 0 ? [...searchArgs, ...unique(dirs), ...added] : [])]
    return runProgram(session, { program: toolchain.rustc, args: all, cwd: session.cwd, env: toolchain.env }, options)
  })
}

function nameIn(extern: string): string {
  return extern.replace(/=.*/s, '')
}

async function importsOf(
  session: Session,
  file: string,
  target: string | undefined,
): Promise<[search: string[], externs: string[]]> {
  const options = { packages: [file], target }
  const { value } = await runBuild(
    session,
    options,
    { intent: 'run', planOnly: true, silent: true },
    async ({ targets, scheduler, run }) => {
      const [unit] = targets.map((it) => it.unit)
      if (!unit) return [[], []] as [string[], string[]]
      await run(prerequisites(unit))
      const dependencyOutputs = await scheduler.dependencyOutputs(unit)
      const [flag = '', dir = '', ...externs] = externArguments(scheduler.buildContext, dependencyOutputs)
      const native = dependencyOutputs.deps.flatMap(([, { searchPaths }]) => searchPaths.map((path) => `-L${path}`))
      return [[flag, dir, ...native], externs.filter((arg) => arg !== '--extern')] as [string[], string[]]
    },
  )
  return value
}
