/** Manifests that tpkg writes in its cache, to have Cargo resolve what no manifest of the user's describes. */
// eslint-disable-next-line no-restricted-syntax -- It reads the lock of a stand-in workspace, which Cargo has just written.
import { readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { makeDir } from '../system/files'
import { shortHash } from '../system/hash'
import { formatToml, parseToml, tablesIn, textOf, type Table } from '../system/toml'
import type { Recorder } from '../workcache/recorder'
import { CACHE_DIRS } from '../workcache/settings'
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
export type StandInWorkspace = Record<string, Table>

/** Writes the workspace, with `lock` as its `Cargo.lock`, and calls `body` with the root's manifest. */
export async function inStandInWorkspace<T>(
  { session }: Cargo,
  manifests: StandInWorkspace,
  lock: string | undefined,
  body: (manifest: string) => Promise<T>,
): Promise<T> {
  const { directories } = session.cache
  const cacheName = `${CACHE_DIRS.resolve}/${shortHash([manifests, lock])}`
  return directories.exclusively(cacheName, async () => {
    directories.discard(cacheName)
    const root = directories.claim(cacheName)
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
      directories.measure(cacheName)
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
export async function newlyLocked(recorder: Recorder, manifest: string, before: LockedCrate[]): Promise<LockedCrate[]> {
  const known = new Set(before.map(crateKey))
  const added = (await lockedBeside(manifest)).filter((crate) => !known.has(crateKey(crate)))
  recorder.unstable ||= added.length > 0
  return added
}

export function crateKey({ name, version, source }: LockedCrate): string {
  return `${name} ${version} ${source}`
}
