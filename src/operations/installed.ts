/** The commands on what is installed. None of them needs sources or a compiler. */
import { join } from 'node:path'
import { parseId } from '../packages/id'
import type { Context } from '../system/context'
import { TpkgError } from '../system/errors'
import { displayPath } from '../system/paths'
import { didYouMean, quoted, unique } from '../system/text'
import { answersTo, installedIn, shortName, type InstallRecord, type Origin } from '../workspace/records'
import { chosenWorkspace, findWorkspaces, type WorkspaceOptions } from '../workspace/search-path'
import { changeInstalls } from '../workspace/transaction'
import { highest, sameVersion } from '../workspace/versions'
import type { CommonOptions, PackageOptions } from './options'

export interface InstalledPackage {
  id: string
  version: string
  workspace: string
  triple: string
  origin: Origin
  /** Whether the bare names of its programs point at this version. */
  preferred: boolean
  /** This version's own files. */
  programs: string[]
  library: string | null
}

export interface ListOptions extends CommonOptions, WorkspaceOptions {}
export interface PreferOptions extends PackageOptions, WorkspaceOptions {}
export interface UninstallOptions extends PreferOptions {
  /** Uninstall it even if another installed package depends on it. */
  force?: boolean
}

export interface PackagesResult {
  packages: InstalledPackage[]
}

export async function list(context: Context, options: ListOptions): Promise<PackagesResult> {
  const workspaces = await workspacesFor(context, options)
  return {
    packages: workspaces.flatMap((workspace) => installedIn(context, workspace).map((it) => described(workspace, it))),
  }
}

/** Without a version, every version goes. */
export async function uninstall(context: Context, options: UninstallOptions): Promise<PackagesResult> {
  const workspaces = await workspacesFor(context, options)
  const found = findAll(context, workspaces, options)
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
  const found = findAll(context, await workspacesFor(context, options), options)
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

async function workspacesFor(context: Context, options: WorkspaceOptions): Promise<string[]> {
  const workspaces = await findWorkspaces(context)
  const chosen = chosenWorkspace(context, workspaces, options)
  return chosen === undefined ? workspaces.searchPath : [chosen]
}

interface Found {
  workspace: string
  records: InstallRecord[]
  matches: (record: InstallRecord) => boolean
}

function findAll(context: Context, workspaces: string[], { packages = [] }: PackageOptions): Found[] {
  if (packages.length === 0)
    throw new TpkgError('usage', 'name an installed package', { hint: '`tpkg list` shows them' })
  return packages.map((text) => findInstalled(context, workspaces, text))
}

/** The first workspace in which an ID or short name is installed. */
export function findInstalled(context: Context, workspaces: string[], text: string): Found {
  const parsed = parseId(text)
  const name = 'id' in parsed ? parsed.id : parsed.form === 'crate' ? parsed.name : undefined
  if (name === undefined)
    throw new TpkgError('usage', `\`${text}\` is not the ID of an installed package`, {
      hint: '`tpkg list` shows them',
    })
  const all = workspaces.flatMap((workspace) =>
    installedIn(context, workspace).map((record) => ({ workspace, record })),
  )
  const exact = all.filter(({ record }) => answersTo(record, name))
  const named = exact.length > 0 ? exact : all.filter(({ record }) => shortName(record.id) === name)
  const ids = unique(named.map(({ record }) => record.id))
  if (exact.length === 0 && ids.length > 1) {
    throw new TpkgError('ambiguous-package', `\`${name}\` could mean any of ${quoted(ids)}`, {
      hint: 'give the whole ID',
    })
  }
  const matches = (record: InstallRecord): boolean =>
    ids.includes(record.id) && sameVersion(parsed.version ?? record.version, record.version)
  const workspace = named.find(({ record }) => matches(record))?.workspace
  if (workspace !== undefined) {
    return {
      workspace,
      matches,
      records: named.filter((it) => it.workspace === workspace && matches(it.record)).map((it) => it.record),
    }
  }
  const searched = `searched: ${workspaces.map((dir) => displayPath(context, dir)).join(', ')}`
  throw new TpkgError('not-installed', `\`${text}\` is not installed`, {
    details: [
      named.length > 0 ? `versions: ${unique(named.map(({ record }) => record.version)).join(', ')}` : searched,
    ],
    hint: `${didYouMean(
      name,
      all.flatMap(({ record }) => [record.id, shortName(record.id)]),
    )}\`tpkg list\` shows what is`,
  })
}

function isVersion({ id, version }: { id: string; version: string }): (record: InstallRecord) => boolean {
  return (record) => record.id === id && record.version === version
}

/** Another version that could take the same links. */
function isSibling({ id, triple }: InstallRecord): (record: InstallRecord) => boolean {
  return (record) => record.id === id && record.triple === triple && record.programs.length > 0
}

function described(
  workspace: string,
  { id, version, triple, origin, preference, programs, library }: InstallRecord,
): InstalledPackage {
  return {
    id,
    version,
    workspace,
    triple,
    origin,
    preferred: preference !== 'none' && programs.length > 0,
    programs: programs.map(({ file }) => join(workspace, file)),
    library: library ? join(workspace, library.file) : null,
  }
}
