import { TpkgError } from '../base/errors'
import { quoted, unique } from '../base/text'
import type { Context } from '../inputs/context'
import { described, findAll, isSibling, isVersion, workspacesFor, type PackagesResult } from '../install/lookup'
import type { PackageOptions } from '../pipeline/options'
import { installedIn, type InstallRecord } from '../workspace/records'
import type { WorkspaceOptions } from '../workspace/search-path'
import { changeInstalls } from '../workspace/transaction'
import { highest } from '../workspace/versions'

export interface UninstallOptions extends PackageOptions, WorkspaceOptions {
  /** Uninstall it even if another installed package depends on it. */
  force?: boolean
}

/** Without a version, every version goes. */
export async function uninstall(context: Context, options: UninstallOptions): Promise<PackagesResult> {
  const workspaces = await workspacesFor(context, options)
  const found = findAll(context, workspaces, options.packages)
  const goes = (workspace: string, record: InstallRecord): boolean =>
    found.some((it) => it.workspace === workspace && it.matches(record))
  for (const { workspace, records } of options.force ? [] : found) {
    const dependents = workspaces.flatMap((other) => {
      const there = installedIn(context, other)
      const relies = (record: InstallRecord): boolean =>
        record.dependencies.some(
          (dep) => records.some(isVersion(dep)) && (other === workspace || !there.some(isVersion(dep))),
        )
      return there.filter((record) => !goes(other, record) && relies(record)).map(({ id }) => id)
    })
    if (dependents.length > 0) {
      throw new TpkgError(
        'still-needed',
        `cannot uninstall \`${records[0]?.id}\`: ${quoted(unique(dependents))} depends on it`,
        {
          hint: 'uninstall that first, or pass --force',
        },
      )
    }
  }
  for (const workspace of unique(found.map((it) => it.workspace))) {
    await changeInstalls(context, workspace, false, (before) => {
      const staying = before.filter((record) => !goes(workspace, record))
      // The bare name passes from a version that goes to the highest that stays.
      const heirs = before
        .filter((record) => goes(workspace, record) && record.preference !== 'none')
        .map((gone) => highest(staying.filter(isSibling(gone)), ({ version }) => version))
      return {
        packages: staying.map((record) => (heirs.includes(record) ? { ...record, preference: 'linked' } : record)),
      }
    })
  }
  return { packages: found.flatMap(({ workspace, records }) => records.map((record) => described(workspace, record))) }
}
