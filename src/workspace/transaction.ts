/** Changes what is installed in a workspace, so that a failure or a kill at any moment leaves every install usable. */
import { throwIfCancelled, TpkgError } from '../base/errors'
import { unique } from '../base/text'
import { requireBinding } from '../binding/binding'
import { withLock } from '../files/lock'
import { displayPath } from '../files/paths'
import { lstatOf } from '../files/status'
import { linkAtomically, pruneEmpty, sweepTemporaries } from '../files/write'
import type { Context } from '../inputs/context'
import { os } from '../os'
import { basename, dirname, join } from '../os/path'
import type { Staged } from '../workcache/restore'
import { ensureWorkspace } from './layout'
import { readRecords, recordsDir, writeRecords, type InstallRecord, type Records } from './records'

export interface Change {
  /** Every record that the workspace is to have. */
  packages: InstallRecord[]
  /** The files to write, by path in the workspace. Each prepares itself beside the absolute path that it is given. */
  files?: Map<string, (path: string) => Promise<Staged | undefined>>
}

/** `decide` sees the records as they are under the workspace's lock. */
export async function changeInstalls(
  context: Context,
  workspace: string,
  force: boolean,
  decide: (packages: InstallRecord[]) => Change,
): Promise<void> {
  await requireBinding(context)
  ensureWorkspace(workspace)
  await withLock(join(recordsDir(workspace), 'lock'), context, `the installs in ${workspace}`, async () => {
    const before = readRecords(context, workspace)
    const { packages, files = new Map<string, never>() } = decide(before.packages)
    const touched = packages.filter((record) => !before.packages.includes(record))
    const links = linksOf(touched)
    const after = settleOwnership({ context, workspace, before, force }, packages, touched, [
      ...files.keys(),
      ...links.keys(),
    ])
    const kept = new Set(after.flatMap(ownedBy))
    const obsolete = [...before.pending, ...before.packages.flatMap(ownedBy)].filter((path) => !kept.has(path))

    const staged: Staged[] = []
    try {
      for (const dir of unique([...files.keys()].map((path) => dirname(path)))) sweepTemporaries(join(workspace, dir))
      for (const [path, prepare] of files) staged.push(...[await prepare(join(workspace, path))].filter((it) => !!it))
      throwIfCancelled(context.signal)
      writeRecords(workspace, { ...before, pending: unique([...before.pending, ...files.keys(), ...links.keys()]) })
      for (const file of staged) file.commit()
    } catch (error) {
      for (const file of staged) file.abandon()
      throw error
    }
    for (const [link, file] of links) {
      if (!os.isLinkTo(join(workspace, link), basename(file))) linkAtomically(join(workspace, link), basename(file))
    }
    writeRecords(workspace, { packages: after, pending: obsolete })
    for (const path of obsolete.filter((it) => isAsRecorded(workspace, before, it))) removeFile(workspace, path)
    if (obsolete.length > 0) writeRecords(workspace, { packages: after, pending: [] })
  })
}

function linksOf(records: InstallRecord[]): Map<string, string> {
  const linked = records.filter(({ preference }) => preference !== 'none')
  return new Map(linked.flatMap(({ programs }) => programs.map(({ link, file }) => [link, file])))
}

function ownedBy(record: InstallRecord): string[] {
  return [...record.files, ...linksOf([record]).keys()]
}

/** Whether a path still has the type that was recorded. If not, someone else put it there, and it must not be removed. */
function isAsRecorded(workspace: string, records: Records, path: string): boolean {
  const stats = lstatOf(join(workspace, path))
  const file = linksOf(records.packages).get(path)
  if (file !== undefined && !os.hasSymlinks) return !stats || os.isLinkTo(join(workspace, path), basename(file))
  return !stats || (!stats.isDirectory() && (file === undefined || stats.isSymbolicLink()))
}

function removeFile(workspace: string, path: string): void {
  os.removeFile(join(workspace, path))
  pruneEmpty(dirname(join(workspace, path)), join(workspace, ...path.split('/').slice(0, 2)))
}

/** Refuses to write over what is not ours. With `force`, the other package gives the file up. */
function settleOwnership(
  { context, workspace, before, force }: { context: Context; workspace: string; before: Records; force: boolean },
  packages: InstallRecord[],
  touched: InstallRecord[],
  writes: string[],
): InstallRecord[] {
  const recorded = new Set([...before.pending, ...before.packages.flatMap(ownedBy)])
  const shared = new Set(packages.flatMap(({ library }) => library?.needs ?? []))
  let after = packages
  for (const path of writes.filter((it) => !shared.has(it))) {
    const writer = touched.find((record) => ownedBy(record).includes(path))
    const owner = after.find((record) => record.id !== writer?.id && ownedBy(record).includes(path))
    const stats = lstatOf(join(workspace, path))
    if (!owner && (!stats || recorded.has(path)) && !stats?.isDirectory()) continue
    if (!force || stats?.isDirectory()) {
      const whose = owner ? `belongs to package \`${owner.id}\`` : 'was not put there by tpkg'
      const hint = stats?.isDirectory() ? 'move that directory away' : 'pass --force to replace it'
      throw new TpkgError('file-conflict', `\`${displayPath(context, join(workspace, path))}\` ${whose}`, { hint })
    }
    after = after.map((record) => (record === owner ? without(record, path) : record))
  }
  return after
}

function without(record: InstallRecord, path: string): InstallRecord {
  const files = record.files.filter((file) => file !== path)
  return { ...record, files, programs: record.programs.filter(({ link, file }) => link !== path && file !== path) }
}
