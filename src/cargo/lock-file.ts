/** Where a workspace's `Cargo.lock` is, and what it holds. */
import { join } from 'node:path'
import { isTexts } from '../base/shapes'
import { parseToml, tablesIn, textOf } from '../inputs/toml'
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
  return parseCargoLock(cargo.session.reader.bystander().text(lockFileOf(cargo, root)) ?? '')
}

export function crateKey({ name, version, source }: LockedCrate): string {
  return `${name} ${version} ${source}`
}
