/** Manifests that tpkg writes in its cache, to have Cargo resolve what no manifest of the user's describes. */
import { writeFileSync } from 'node:fs'
import { shortHash } from '../files/hash'
import { makeDir } from '../files/write'
import { formatToml, type Table } from '../inputs/toml'
import { join } from '../os/path'
import { CACHE_DIRS } from '../workcache/settings'
import { MANIFEST } from '../workspace/shape'
import type { Cargo } from './client'
import { CARGO_LOCK, withLockIn } from './lock-file'

/** Manifests by directory; the root's is at `.`. Each is given an empty library. */
export type StandInWorkspace = Record<string, Table>

/** A stand-in workspace that has been written. */
export interface StandIn {
  /** Use only this `Cargo` on the stand-in: it uses the stand-in's own lock, whatever `resolver.lockfile-path` says. */
  cargo: Cargo
  root: string
  manifest: string
  /** The lock that it was given. */
  lock: string | undefined
}

/** Writes the workspace, with `lock` as its `Cargo.lock`, and calls `body` while it is there. */
export async function inStandInWorkspace<T>(
  cargo: Cargo,
  manifests: StandInWorkspace,
  lock: string | undefined,
  body: (standIn: StandIn) => Promise<T>,
): Promise<T> {
  const { directories } = cargo.session.cache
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
    if (lock !== undefined) writeFileSync(join(root, CARGO_LOCK), lock)
    try {
      return await body({ cargo: withLockIn(cargo, root), root, manifest: join(root, MANIFEST), lock })
    } finally {
      directories.measure(cacheName)
    }
  })
}
