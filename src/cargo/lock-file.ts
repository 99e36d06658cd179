/** Where a workspace's `Cargo.lock` is, and what it holds. */
import { isTexts } from '../base/shapes'
import { formatToml, parseToml, tablesIn, textOf } from '../inputs/toml'
import { join } from '../os/path'
import { lockElsewhere, type Cargo } from './client'

export const CARGO_LOCK = 'Cargo.lock'

/** A package of a `Cargo.lock` that came from a registry or from git. */
export interface LockedCrate {
  name: string
  version: string
  source: string
  checksum?: string
}

export interface CargoLock {
  crates: LockedCrate[]
  /** For each package name, the names of the dependencies of all its versions. */
  dependencies: Map<string, string[]>
}

/** The lock of the workspace at `root`. */
export function lockFileOf(cargo: Cargo, root: string): string {
  return lockElsewhere(cargo) ?? join(root, CARGO_LOCK)
}

/** A Cargo that uses the lock in `root`, whatever `resolver.lockfile-path` says. */
export function withLockIn(cargo: Cargo, root: string): Cargo {
  return { ...cargo, lockFile: join(root, CARGO_LOCK) }
}

export async function parseCargoLock(text: string): Promise<CargoLock> {
  const lock: CargoLock = { crates: [], dependencies: new Map() }
  for (const entry of tablesIn((await parseToml(text, CARGO_LOCK)).package)) {
    const { source, checksum, dependencies } = entry
    const [name, version] = [String(entry.name), String(entry.version)]
    if (typeof source === 'string') lock.crates.push({ name, version, source, checksum: textOf(checksum) })
    const names = isTexts(dependencies) ? dependencies.map((it) => it.replace(/ .*/, '')) : []
    lock.dependencies.set(name, [...(lock.dependencies.get(name) ?? []), ...names])
  }
  return lock
}

/** The lock that Cargo wrote on resolving the workspace at `root`. The read is not recorded; that is up to the caller. */
export function writtenLock(cargo: Cargo, root: string): Promise<CargoLock> {
  return parseCargoLock(writtenLockText(cargo, root))
}

export function writtenLockText(cargo: Cargo, root: string): string {
  return cargo.session.reader.bystander().text(lockFileOf(cargo, root)) ?? ''
}

/** A lock that only lists versions. Cargo keeps those wherever they fit, and completes it. */
export async function lockPreferring(crates: LockedCrate[]): Promise<string | undefined> {
  return crates.length > 0 ? formatToml({ version: 4, package: crates }) : undefined
}

/** Any package of a `Cargo.lock`. One at a path has no `source`. */
export interface LockEntry extends Omit<LockedCrate, 'source'> {
  source?: string
  dependencies: LockEntry[]
}

export async function parseLockEntries(text: string): Promise<LockEntry[]> {
  const tables = tablesIn((await parseToml(text, CARGO_LOCK)).package)
  const entries = tables.map(({ name, version, source, checksum }): LockEntry => ({
    name: String(name),
    version: String(version),
    source: textOf(source),
    checksum: textOf(checksum),
    dependencies: [],
  }))
  // A reference has a version and a source only where it needs them. So one without a source may mean a path.
  const meantBy = (reference: string): LockEntry[] => {
    const [, name, version, source] = /^(\S+)(?: (\S+))?(?: \((.*)\))?$/.exec(reference) ?? []
    const namesakes = entries.filter((it) => it.name === name && it.version === (version ?? it.version))
    const isSame = (it: LockEntry): boolean => withoutCommit(it.source ?? '') === withoutCommit(source ?? '')
    return namesakes.length > 1 ? namesakes.filter(isSame) : namesakes
  }
  for (const [i, { dependencies }] of tables.entries())
    entries[i]?.dependencies.push(...(isTexts(dependencies) ? dependencies.flatMap(meantBy) : []))
  return entries
}

export function withoutCommit(source: string): string {
  return source.replace(/#.*/, '')
}

/** What a manifest, or a `[source]` table, says for a git source. Nothing for a registry. */
export function gitTableOf(source: string): { git: string; branch?: string; tag?: string; rev?: string } | undefined {
  if (!source.startsWith('git+')) return undefined
  const [git = '', query] = withoutCommit(source).slice('git+'.length).split('?')
  return { git, ...Object.fromEntries(new URLSearchParams(query)) }
}

export function crateKey({ name, version, source }: LockedCrate): string {
  return `${name} ${version} ${source}`
}
