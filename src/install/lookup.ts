/** Finds installed packages by their records, which takes neither sources nor a compiler. */
import { TpkgError } from '../base/errors'
import { didYouMean, quoted, unique } from '../base/text'
import { displayPath } from '../files/paths'
import type { Context } from '../inputs/context'
import { join } from '../os/path'
import { parseId } from '../packages/id'
import { answersTo, installedIn, shortName, type InstallRecord, type Origin } from '../workspace/records'
import { chosenWorkspace, findWorkspaces, type WorkspaceOptions } from '../workspace/search-path'
import { sameVersion } from '../workspace/versions'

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
  /** With `outdated`, the version that an upgrade would install. */
  latest?: string
}

export interface PackagesResult {
  packages: InstalledPackage[]
}

export async function workspacesFor(context: Context, options: WorkspaceOptions): Promise<string[]> {
  const workspaces = await findWorkspaces(context)
  const chosen = chosenWorkspace(context, workspaces, options)
  return chosen === undefined ? workspaces.searchPath : [chosen]
}

interface Found {
  workspace: string
  records: InstallRecord[]
  matches: (record: InstallRecord) => boolean
}

export function findAll(context: Context, workspaces: string[], packages: string[] = []): Found[] {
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

export function isVersion({ id, version }: { id: string; version: string }): (record: InstallRecord) => boolean {
  return (record) => record.id === id && record.version === version
}

/** A test for any version of the same package and triple that has programs, and so competes for their bare names. */
export function isSibling({ id, triple }: InstallRecord): (record: InstallRecord) => boolean {
  return (record) => record.id === id && record.triple === triple && record.programs.length > 0
}

export function described(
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
