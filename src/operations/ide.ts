/** Describes the packages to rust-analyzer. */
import { TpkgError } from '../base/errors'
import { remembered } from '../base/memo'
import { dependenciesFirst } from '../base/order'
import { dirname, join } from '../os/path'
import type { Build } from '../pipeline/request'
import { crateEnvironment } from '../execute/rustc/arguments'
import { displayPath } from '../files/paths'
import { readJson } from '../files/status'
import { writeAtomically } from '../files/write'
import type { Context } from '../inputs/context'
import { tableAt } from '../inputs/toml'
import { runBuild } from '../pipeline/build'
import type { PackageOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import { buildWorkspace } from '../plan/context'
import { placement } from '../plan/identity'
import type { PlanOptions } from '../plan/project'
import { cfgOption } from '../toolchain/cfg'
import { isMacro, prerequisites, type CompileUnit, type Unit } from '../unit/unit'
import { findWorkspaces } from '../workspace/search-path'

export interface IdeOptions extends PackageOptions, PlanOptions {
  /** Replace a `rust-project.json` that tpkg did not write. */
  force?: boolean
}

export interface IdeResult {
  file: string
  crates: number
}

export function ide(context: Context, options: IdeOptions): Promise<IdeResult> {
  return withCache(context, options, async (session) => {
    const { current } = await findWorkspaces(session)
    const packages = options.packages?.length ? options.packages : current === undefined ? [] : ['...']
    const request = { intent: 'check', planOnly: true, silent: true } as const
    const { value } = await runBuild(
      session,
      { ...options, packages, allTargets: true, keepGoing: true },
      request,
      async (build) => {
        const file = join(current ?? build.roots[0]?.anchor ?? session.cwd, 'rust-project.json')
        if (!options.force && session.reader.isFile(file) && tableAt(readJson(file)).generated_by !== 'tpkg') {
          throw new TpkgError('file-conflict', `\`${displayPath(session, file)}\` was not written by tpkg`, {
            hint: 'pass --force to replace it',
          })
        }
        const crates = await describeCrates(build)
        const { sysroot } = (await build.project.cargo()).toolchain
        const sysroot_src =
          session.reader.env('RUST_SRC_PATH') || join(sysroot, 'lib', 'rustlib', 'src', 'rust', 'library')
        if (!session.reader.isDir(sysroot_src)) {
          session.emit({
            type: 'hint',
            message: "rust-analyzer needs the standard library's sources: run `rustup component add rust-src`",
          })
        }
        writeAtomically(file, `${JSON.stringify({ generated_by: 'tpkg', sysroot, sysroot_src, crates }, null, 2)}\n`)
        return { file, crates: crates.length }
      },
    )
    return value
  })
}

async function describeCrates({ targets, scheduler, log, project, roots, run }: Build): Promise<object[]> {
  const all = dependenciesFirst<Unit>(
    targets.map(({ unit }) => unit),
    prerequisites,
  )
  // The editor needs only what it cannot work out from sources: macros to load, and what scripts say.
  const needed = all.filter(
    (unit) => unit.type === 'script' || (isMacro(unit) && unit.type === 'compile' && unit.emit === 'link'),
  )
  for (const unit of needed) {
    if (unit.type === 'compile' && roots[0])
      unit.place ??= placement(buildWorkspace(project, roots[0]), unit.platform.triple, unit.pkg.id, unit.name)
  }
  await run(needed).catch((error: unknown) => {
    if (!(error instanceof TpkgError) || error.code === 'cancelled') throw error
    project.session.emit({
      type: 'warning',
      message: `some macros and generated code will be missing: ${error.message}`,
    })
  })

  // The editor gets one crate for each root file, with the imports of all the units that compile it.
  const groups = new Map<string, CompileUnit[]>()
  for (const unit of all) if (unit.type === 'compile') remembered(groups, unit.source, () => []).push(unit)
  const sources = [...groups.keys()]
  const configured = (await project.cargo()).config.environment({ paths: true })
  const describe = async (units: CompileUnit[]): Promise<object> => {
    const unit = units[0] as CompileUnit
    const { script } = (unit.script && (await scheduler.resultOf(unit.script).catch(() => undefined))) ?? {}
    const deps = units
      .flatMap((it) => it.deps)
      .flatMap(({ name, unit: dep }) =>
        name && dep.type === 'compile' && dep.source !== unit.source
          ? [[name, sources.indexOf(dep.source)] as const]
          : [],
      )
    const cfgs = [
      ...unit.flags.flatMap((flag) => /^--cfg=(.*)/s.exec(flag)?.[1] ?? []),
      ...(script?.cfgs ?? []),
      ...(unit.named ? ['test'] : []),
    ]
    const macro = units.filter(isMacro).flatMap(({ id }) => log.entries.get(id)?.report.outputs ?? [])[0]
    return {
      display_name: unit.crateName,
      root_module: unit.source,
      edition: unit.edition,
      deps: [...new Map(deps)].map(([name, crate]) => ({ crate, name })),
      is_workspace_member: unit.pkg.local,
      source: script && { include_dirs: [dirname(unit.source), script.outDir], exclude_dirs: [] },
      cfg: cfgs.flatMap((cfg) => cfgOption(cfg) ?? []),
      target: unit.platform.triple,
      env: { ...configured, ...crateEnvironment(unit, script) },
      is_proc_macro: unit.crateTypes.includes('proc-macro'),
      proc_macro_dylib_path: macro,
    }
  }
  return Promise.all([...groups.values()].map(describe))
}
