/** Where the cache is. The replay needs this before anything else loads, so it imports next to nothing. */
import { homedir } from 'node:os'
import { join, resolve } from 'node:path'
import { statOf } from '../system/facts'

/** Raise it when anything stored changes its meaning; the cache then starts afresh beside the old one. */
const FORMAT = 'v1'

export function cacheHome(env: (name: string) => string | undefined, cwd: string): string {
  const home = env('HOME') || homedir()
  const chosen = env('TPKG_CACHE_DIR')
  if (chosen)
    return resolve(
      cwd,
      chosen.replace(/^~(?=$|\/)/, () => home),
    )
  if (process.platform === 'darwin') return join(home, 'Library', 'Caches', 'tpkg')
  if (process.platform === 'win32') return join(env('LOCALAPPDATA') || home, 'tpkg')
  return resolve(home, env('XDG_CACHE_HOME') || '.cache', 'tpkg')
}

/** A build as root keeps out of another user's cache, where it would leave files that the owner cannot write. */
export function versionedDir(home: string): string {
  const isGuest = process.geteuid?.() === 0 && (statOf(home)?.uid ?? 0) !== 0
  return join(home, isGuest ? `${FORMAT}-root` : FORMAT)
}

/** Where a store in `dir` has the file with this digest. */
export function blobPath(dir: string, digest: string): string {
  return `${dir}/${digest.slice(0, 2)}/${digest}`
}

export const BLOBS = 'blobs'
export const REPLAYS = 'replays'
/** The directories of running processes, and the pins of replayed ones. */
export const SCRATCH = 'tmp'

/**
 * Where each kind of cache directory lives. Cargo looks for a workspace in the parents of a package, but never above a directory
 * called `target/package`; so a cache inside some project does not capture the sources fetched into it.
 */
export const CACHE_DIRS = {
  sources: 'target/package',
  git: 'git',
  resolve: 'resolve',
  out: 'out',
  incremental: 'incremental',
  checkouts: 'checkouts',
} as const
