import { TpkgError } from '../base/errors'
import type { Context } from '../inputs/context'
import {
  described,
  findAll,
  isSibling,
  workspacesFor,
  type InstalledPackage,
  type PackagesResult,
} from '../install/lookup'
import type { PackageOptions } from '../pipeline/options'
import type { InstallRecord } from '../workspace/records'
import type { WorkspaceOptions } from '../workspace/search-path'
import { changeInstalls } from '../workspace/transaction'
import { highest } from '../workspace/versions'
import type { UninstallOptions } from './uninstall'

export interface PreferOptions extends PackageOptions, WorkspaceOptions {}

/** Without a version, the highest. */
export function prefer(context: Context, options: UninstallOptions): Promise<PackagesResult> {
  return setPreference(context, options, (record, matching) => {
    const best = highest(matching.filter(isSibling(record)), ({ version }) => version)
    return best ? (best === record ? 'chosen' : 'none') : record.preference
  })
}

export function unprefer(context: Context, options: PreferOptions): Promise<PackagesResult> {
  return setPreference(context, options, (record, matching) => (matching.includes(record) ? 'none' : record.preference))
}

async function setPreference(
  context: Context,
  options: UninstallOptions,
  decide: (record: InstallRecord, matching: InstallRecord[]) => InstallRecord['preference'],
): Promise<PackagesResult> {
  const found = findAll(context, await workspacesFor(context, options), options.packages)
  const withoutPrograms = found.find(({ records }) => records.every(({ programs }) => programs.length === 0))
  if (withoutPrograms)
    throw new TpkgError('no-such-target', `\`${withoutPrograms.records[0]?.id}\` has no programs to point at`)
  const packages: InstalledPackage[] = []
  for (const { workspace, matches } of found) {
    await changeInstalls(context, workspace, options.force ?? false, (before) => ({
      packages: before.map((record) => {
        const preference = decide(record, before.filter(matches))
        const after = preference === 'chosen' || preference !== record.preference ? { ...record, preference } : record
        if (matches(record)) packages.push(described(workspace, after))
        return after
      }),
    }))
  }
  return { packages }
}
