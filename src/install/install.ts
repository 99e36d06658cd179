/** Puts built targets into the workspaces where they are to be installed. */
import { TpkgError } from '../base/errors'
import { remembered } from '../base/memo'
import { quoted, unique } from '../base/text'
import type { Scheduler } from '../execute/schedule/scheduler'
import { delimiter, join, systemForm } from '../os/path'
import type { Located } from '../packages/located'
import type { Target } from '../plan/identity'
import type { Project } from '../plan/project'
import { binDir } from '../workspace/layout'
import type { InstallChoices, InstallRecord } from '../workspace/records'
import { chosenWorkspace, type WorkspaceOptions } from '../workspace/search-path'
import { usersShell, usingEnv } from '../workspace/shells'
import { changeInstalls } from '../workspace/transaction'
import { InstallPlan } from './install-plan'

export type InstalledFiles = { id: string; version: string; workspace: string; files: string[] }

export function requireInstallable(targets: Target[], roots: Located[]): Target[] {
  if (targets.length > 0) return targets
  throw new TpkgError('no-such-target', `${quoted(roots.map(({ id }) => id))} has no program or library to install`, {
    hint: roots.some(({ kind }) => kind === 'cargo') ? 'its programs may need --features' : 'add a main.rs or a lib.rs',
  })
}

export async function installTargets(
  project: Project,
  scheduler: Scheduler,
  targets: Target[],
  options: WorkspaceOptions & { force?: boolean },
  choices: InstallChoices | undefined,
): Promise<InstalledFiles[]> {
  const { session, locator } = project
  const { workspaces } = locator
  const { toolchain } = await project.cargo()
  const { triple } = (await project.platforms()).target
  const chosen = chosenWorkspace(session, workspaces, options) ?? workspaces.rustPath[0]
  const plans = new Map<string, InstallPlan>()
  for (const { unit, root } of targets) {
    const workspace = chosen ?? root.workspace ?? workspaces.default
    await remembered(plans, workspace, () => new InstallPlan(scheduler, triple, toolchain.version, choices)).add(unit)
  }

  const installed: InstalledFiles[] = []
  for (const [workspace, plan] of plans) {
    await changeInstalls(session, workspace, options.force ?? false, (before) => plan.change(before))
    const records = plan.asked()
    installed.push(...records.map((record) => installedFiles(workspace, record)))
    const hasPrograms = records.some(({ programs }) => programs.length > 0)
    if (hasPrograms && triple === toolchain.host) hintAtPath(project, workspace, triple)
  }
  return installed
}

function installedFiles(workspace: string, { id, version, files, programs, library }: InstallRecord): InstalledFiles {
  const shown = [...programs.map(({ link }) => link), ...files.filter((file) => !library?.needs.includes(file))]
  return { id, version, workspace, files: unique(shown).map((file) => join(workspace, file)) }
}

function hintAtPath({ session, locator }: Project, workspace: string, triple: string): void {
  const { reader } = session
  const dir = binDir(workspace, triple)
  if ((reader.env('PATH') ?? '').split(delimiter).some((it) => reader.realpath(it) === dir)) return
  const isSearched = [...locator.workspaces.searchPath, locator.workspaces.global].includes(workspace)
  const how = isSearched ? `; \`${usingEnv(usersShell(reader))}\` adds it` : ''
  session.emit({ type: 'hint', message: `\`${systemForm(dir)}\` is not on PATH${how}` })
}
