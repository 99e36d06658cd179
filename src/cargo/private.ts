/** Manifests that tpkg writes in its cache, to have Cargo resolve what no manifest of the user's describes. */
// eslint-disable-next-line no-restricted-syntax -- It reads the lock of a private workspace, which Cargo has just written.
import { readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { makeDir } from '../system/files'
import { shortHash } from '../system/hash'
import { formatToml, parseToml, tablesIn, textOf, type Table } from '../system/toml'
import type { Job } from '../workcache/job'
import { SHELF_DIRS } from '../workcache/trim'
import { MANIFEST } from '../workspace/shape'
import type { Cargo } from './client'

/** A package of a `Cargo.lock` that came from a registry or from git. */
export interface LockedCrate {
  name: string
  version: string
  source: string
  checksum?: string
}

/** Manifests by directory; the root's is at `.`. Each is given an empty library. */
export type PrivateWorkspace = Record<string, Table>

/** Writes the workspace, with `lock` as its `Cargo.lock`, and calls `body` with the root's manifest. */
export async function inPrivateWorkspace<T>(
  { session }: Cargo,
  manifests: PrivateWorkspace,
  lock: string | undefined,
  body: (manifest: string) => Promise<T>,
): Promise<T> {
  const { shelves } = session.cache
  const shelf = `${SHELF_DIRS.resolve}/${shortHash([manifests, lock])}`
  return shelves.exclusively(shelf, async () => {
    shelves.discard(shelf)
    const root = shelves.claim(shelf)
    for (const [dir, manifest] of Object.entries(manifests)) {
      writeFileSync(
        join(makeDir(join(root, dir)), MANIFEST),
        await formatToml({ ...manifest, lib: { path: 'lib.rs' } }),
      )
      writeFileSync(join(root, dir, 'lib.rs'), '')
    }
    if (lock !== undefined) writeFileSync(join(root, 'Cargo.lock'), lock)
    try {
      return await body(join(root, MANIFEST))
    } finally {
      shelves.measure(shelf)
    }
  })
}

export async function parseLockedCrates(text: string): Promise<LockedCrate[]> {
  return tablesIn((await parseToml(text, 'Cargo.lock')).package).flatMap(({ name, version, source, checksum }) =>
    typeof source === 'string'
      ? [{ name: String(name), version: String(version), source, checksum: textOf(checksum) }]
      : [],
  )
}

/** What Cargo locked beside a manifest. */
export function lockedBeside(manifest: string): Promise<LockedCrate[]> {
  return parseLockedCrates(readFileSync(join(dirname(manifest), 'Cargo.lock'), 'utf8'))
}

/** What Cargo had to choose for itself. Such an answer depends on the registry as it is today, so it is not stored. */
export async function newlyLocked(job: Job, manifest: string, before: LockedCrate[]): Promise<LockedCrate[]> {
  const known = new Set(before.map(crateKey))
  const added = (await lockedBeside(manifest)).filter((crate) => !known.has(crateKey(crate)))
  job.unstable ||= added.length > 0
  return added
}

export function crateKey({ name, version, source }: LockedCrate): string {
  return `${name} ${version} ${source}`
}
