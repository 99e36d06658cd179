import { isWithin } from '../files/paths'
import { remove } from '../files/write'
import type { Context } from '../inputs/context'
import { parseId } from '../packages/id'
import type { Located } from '../packages/located'
import { findRoots } from '../packages/roots'
import type { PackageOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import { buildWorkspace } from '../plan/context'
import { openProject, type Project } from '../plan/project'
import { builtFiles, removeBuilt, type BuiltFile } from '../workspace/build-tree'
import { buildTree, checkoutStateDir } from '../workspace/layout'
import { shortName } from '../workspace/records'

export interface CleanOptions extends PackageOptions {
  /** An entry of `RUST_PATH` may itself be a package. */
  rustPathHack?: boolean
  /** Members of the Cargo workspace, as with `-p`. */
  package?: string[]
  /** The `Cargo.toml` to start from. */
  manifestPath?: string
}

export interface CleanResult {
  /** The files that were removed. */
  removed: string[]
}

type Sweep = [workspace: string, chosen: (file: BuiltFile) => boolean]

export function clean(context: Context, options: CleanOptions): Promise<CleanResult> {
  return withCache(context, { offline: true }, async (session) => {
    const project = await openProject(session, {
      rustPathHack: options.rustPathHack,
      manifestPath: options.manifestPath,
      offline: true,
    })
    const packages = [...(options.packages ?? []), ...(options.package ?? [])]
    const sweeps: Sweep[] = []
    if (packages.length === 0 && project.locator.workspaces.current === session.cwd)
      sweeps.push([session.cwd, () => true])
    else if (packages.length === 0) sweeps.push(...(await findRoots(project, [])).map((root) => sweepOf(project, root)))
    for (const text of packages) sweeps.push(...(await sweepsFor(project, text)))
    const removed: string[] = []
    for (const [workspace, chosen] of sweeps) {
      // Any package may depend on a result that is bound to this checkout, so the markers of all of those are removed.
      const state = checkoutStateDir(workspace)
      remove(state)
      removed.push(
        ...(await removeBuilt(session, buildTree(workspace), chosen)).filter((path) => !isWithin(path, state)),
      )
    }
    return { removed }
  })
}

/** What was built under an ID can be cleaned without its sources, and so without fetching them. */
async function sweepsFor(project: Project, text: string): Promise<Sweep[]> {
  const { searchPath } = project.locator.workspaces
  const id = parseId(text)
  const names =
    id.form === 'crate' ? [id.name] : id.form === 'git' ? [id.id, shortName(id.id)] : id.form === 'name' ? [id.id] : []
  const name = names.find((it) =>
    searchPath.some((workspace) => builtFiles(buildTree(workspace)).some((file) => file.package === it)),
  )
  if (name !== undefined) return searchPath.map((workspace) => [workspace, (file) => file.package === name])
  if (id.form === 'git' || id.form === 'crate') return []
  return (await findRoots(project, [text], { everywhere: true })).map((root) => sweepOf(project, root))
}

function sweepOf(project: Project, root: Located): Sweep {
  const { id, kind, dir, member } = root
  const inCargo = (file: BuiltFile): boolean => (member ? file.package === member : isWithin(file.source, dir))
  return [buildWorkspace(project, root), kind === 'cargo' ? inCargo : (file) => file.package === id]
}
