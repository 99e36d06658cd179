/** Keeps track of the files that tpkg put below `top`, such as a workspace's `build/`, so that it removes those and no others. */
import { rmSync } from 'node:fs'
import { isText, shaped } from '../base/shapes'
import { unique } from '../base/text'
import { sha256, shortHash } from '../files/hash'
import { withLock } from '../files/lock'
import { staysBelow } from '../files/paths'
import { readJson, statOf } from '../files/status'
import { pruneEmpty, sweepTemporaries, writeAtomically } from '../files/write'
import { isTable } from '../inputs/toml'
import { os } from '../os'
import { dirname, join, relative } from '../os/path'
import type { Session } from '../workcache/cache'
import { Bucket } from '../workcache/settings'

export interface BuiltFile {
  package: string
  /** What it is to its package, such as its library for some triple. A new file in a role supersedes the old. */
  role: string
  /** The crate's root file. When that is gone, the built file goes too. */
  source: string
}

/** By path below the top. */
type Inventory = Record<string, BuiltFile>

const isBuiltFile = shaped<BuiltFile>({ package: isText, role: isText, source: isText })

function inventoryFile(top: string): string {
  return join(top, '.tpkg-files.json')
}

function read(top: string): Inventory {
  const found = readJson(inventoryFile(top))
  const entries = Object.entries(isTable(found) ? found : {})
  return Object.fromEntries(
    entries.flatMap(([path, file]) => (staysBelow(path) && isBuiltFile(file) ? [[path, file]] : [])),
  )
}

/** Changes the inventory under a lock, deletes the files that it no longer lists, and returns their paths. */
function update(session: Session, top: string, change: (before: Inventory) => Inventory): Promise<string[]> {
  const lock = join(session.cache.dir, Bucket.Locks, `build-${shortHash(top)}`)
  return withLock(lock, { ...session, signal: undefined }, top, () => {
    const before = read(top)
    const after = change(before)
    const gone = Object.keys(before).filter((path) => !Object.hasOwn(after, path))
    const paths = gone.map((path) => join(top, path))
    for (const path of paths) if (!statOf(path)?.isDirectory()) os.removeFile(path)
    for (const dir of unique(paths.map((path) => dirname(path)))) {
      sweepTemporaries(dir)
      pruneEmpty(dir, top)
    }
    const text = JSON.stringify(after)
    if (text === '{}') rmSync(inventoryFile(top), { force: true })
    else if (text !== JSON.stringify(before)) writeAtomically(inventoryFile(top), text)
    session.reader.wrote(inventoryFile(top), sha256(text))
    return paths
  })
}

/** Enters files by their absolute paths, and removes those that they supersede. */
export async function recordBuilt(session: Session, top: string, files: Map<string, BuiltFile>): Promise<void> {
  const roleOf = (file: BuiltFile): string => `${file.package}\0${file.role}`
  const roles = new Set([...files.values()].map(roleOf))
  const packages = new Set([...files.values()].map((file) => file.package))
  const now = new Map([...files].map(([path, file]) => [relative(top, path), file]))
  const stays = ([path, file]: [string, BuiltFile]): boolean =>
    now.has(path) || !packages.has(file.package) || (!roles.has(roleOf(file)) && session.reader.isFile(file.source))
  await update(session, top, (before) => Object.fromEntries([...Object.entries(before).filter(stays), ...now]))
}

/** Removes the chosen built files, and returns their paths. */
export async function removeBuilt(
  session: Session,
  top: string,
  chosen: (file: BuiltFile) => boolean,
): Promise<string[]> {
  if (!statOf(inventoryFile(top))) return []
  const others = (before: Inventory): Inventory =>
    Object.fromEntries(Object.entries(before).filter(([, file]) => !chosen(file)))
  return update(session, top, others)
}

export function builtFiles(top: string): BuiltFile[] {
  return Object.values(read(top))
}

export function builtFileAt(top: string, path: string): BuiltFile | undefined {
  return read(top)[relative(top, path)]
}

export function builtPaths(top: string): string[] {
  return Object.keys(read(top)).map((path) => join(top, path))
}
