import { delimiter, join } from 'node:path'
import type { Located } from '../packages/located'
import type { Target } from '../plan/units'
import type { Context } from '../system/context'
import { TpkgError } from '../system/errors'
import { remembered } from '../system/memo'
import { quoted, unique } from '../system/text'
import type { Session } from '../workcache/cache'
import { binDir } from '../workspace/layout'
import { checkWorkspaceOptions, chosenWorkspace, type WorkspaceOptions } from '../workspace/search-path'
import { changeInstalls } from '../workspace/transaction'
import { building, type Build, type BuildResult, type Job } from './building'
import { Delivery } from './delivery'
import type { CompileOptions } from './options'
import { withCache } from './session'

export interface InstallOptions extends CompileOptions, WorkspaceOptions {
  /** Build without optimisation. */
  debug?: boolean
  /** Replace files that tpkg did not put there, or that belong to another package. */
  force?: boolean
}

export interface InstallResult extends BuildResult {
  installed: { id: string; version: string; workspace: string; files: string[] }[]
}

export function install(context: Context, options: InstallOptions): Promise<InstallResult> {
  return withCache(context, options, (session) => installIn(session, options, []))
}

/** How a script's `install_pkg` is carried out. `chain` are the IDs that scripts have asked for on the way here. */
export function scriptInstaller(
  { offline, target, jobs, root, global }: InstallOptions,
  chain: string[] = [],
): Job['install'] {
  return (session, id, beside) => {
    if (chain.includes(id))
      throw new TpkgError('import-cycle', `scripts install each other in a circle: ${[...chain, id].join(' -> ')}`)
    const packages = [id.startsWith('.') ? join(beside.dir, id) : id]
    session.observer.unrepeatable()
    return installIn(session, { packages, offline, target, jobs, root, global }, [...chain, id])
  }
}

async function installIn(session: Session, options: InstallOptions, chain: string[]): Promise<InstallResult> {
  if (options.debug && (options.release || options.profile))
    throw new TpkgError('usage', '--debug excludes --release and --profile')
  checkWorkspaceOptions(options)
  const compile = options.debug ? { ...options, profile: 'dev' } : options
  const job: Job = { intent: 'install', install: scriptInstaller(options, chain) }
  const { value: installed, result } = await building(session, compile, job, async (build) => {
    const targets = await build.planner.targets()
    if (targets.length === 0) throw nothingToInstall(build.roots)
    await build.make(targets)
    return deliver(build, targets, options)
  })
  return { ...result, installed }
}

function nothingToInstall(roots: Located[]): TpkgError {
  return new TpkgError('no-such-target', `${quoted(roots.map(({ id }) => id))} has no program or library to install`, {
    hint: roots.some(({ kind }) => kind === 'cargo') ? 'its programs may need --features' : 'add a main.rs or a lib.rs',
  })
}

async function deliver(
  { project, scheduler }: Build,
  targets: Target[],
  options: InstallOptions,
): Promise<InstallResult['installed']> {
  const { session, locator } = project
  const { workspaces } = locator
  const { toolchain } = await project.cargo()
  const { triple } = (await project.platforms()).target
  const chosen = chosenWorkspace(session, workspaces, options) ?? workspaces.rustPath[0]
  const deliveries = new Map<string, Delivery>()
  for (const { unit, root } of targets) {
    const workspace = chosen ?? root.workspace ?? workspaces.default
    await remembered(deliveries, workspace, () => new Delivery(scheduler, triple, toolchain.version)).add(unit)
  }

  const installed: InstallResult['installed'] = []
  for (const [workspace, delivery] of deliveries) {
    await changeInstalls(session, workspace, options.force ?? false, (before) => delivery.change(before))
    const records = delivery.asked()
    for (const { id, version, files, programs, library } of records) {
      const shown = [...programs.map(({ link }) => link), ...files.filter((file) => !library?.needs.includes(file))]
      installed.push({ id, version, workspace, files: unique(shown).map((file) => join(workspace, file)) })
    }
    const onPath = (session.observer.env('PATH') ?? '')
      .split(delimiter)
      .map((dir) => session.observer.realpath(dir))
      .includes(binDir(workspace, triple))
    if (!onPath && triple === toolchain.host && records.some(({ programs }) => programs.length > 0)) {
      const how =
        workspaces.searchPath.includes(workspace) || workspace === workspaces.global
          ? '; `eval "$(tpkg env)"` adds it'
          : ''
      session.emit({ type: 'hint', message: `\`${binDir(workspace, triple)}\` is not on PATH${how}` })
    }
  }
  return installed
}
