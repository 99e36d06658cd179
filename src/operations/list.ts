import type { Context } from '../inputs/context'
import { described, workspacesFor, type InstalledPackage, type PackagesResult } from '../install/lookup'
import type { CommonOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import { findUpgrades } from '../pipeline/upgrades'
import { installedIn } from '../workspace/records'
import type { WorkspaceOptions } from '../workspace/search-path'

export interface ListOptions extends CommonOptions, WorkspaceOptions {
  /** List only the programs that have a newer version where they came from. */
  outdated?: boolean
}

export async function list(context: Context, options: ListOptions): Promise<PackagesResult> {
  const packages: InstalledPackage[] = []
  for (const workspace of await workspacesFor(context, options)) {
    const records = installedIn(context, workspace)
    if (!options.outdated) packages.push(...records.map((it) => described(workspace, it)))
    const upgrades = options.outdated ? await withCache(context, {}, (session) => findUpgrades(session, records)) : []
    packages.push(...upgrades.map(({ record, to }) => ({ ...described(workspace, record), latest: to })))
  }
  return { packages }
}
