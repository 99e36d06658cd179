/** Where the cache is. The entry needs this to find a snapshot, so it imports little. */
import { homedir } from 'node:os'
import { statOf } from '../files/status'
import { os } from '../os'
import { join, resolve } from '../os/path'

/** Raise it when anything stored changes its meaning; the cache then starts afresh beside the old one. */
const FORMAT = 'v1'

export function cacheHome(env: (name: string) => string | undefined, cwd: string): string {
  const home = env(os.homeVariable) || homedir()
  const chosen = env('TPKG_CACHE_DIR')
  if (chosen)
    return resolve(
      cwd,
      chosen.replace(/^~(?=$|[\\/])/, () => home),
    )
  return join(os.cacheDir(env, home), 'tpkg')
}

/** A build as root keeps out of another user's cache, where it would leave files that the owner cannot write. */
export function versionedDir(home: string): string {
  const isGuest = process.geteuid?.() === 0 && (statOf(home)?.uid ?? 0) !== 0
  return join(home, isGuest ? `${FORMAT}-root` : FORMAT)
}

/** The folders of the cache, besides those of `CACHE_DIRS`. */
export const Bucket = {
  Blobs: 'blobs',
  /** An empty file for each rustc wrapper that has been seen to add coverage. */
  Instrumenters: 'instrumenters',
  /** The compiled forms of `runtime/launcher`, or on Windows of `runtime/semaphore`. */
  Launcher: 'launcher',
  Locks: 'locks',
  /** The snapshots of commands, and V8's bytecode. */
  Snapshots: 'snapshots',
  /** A directory for each running process, and the pins of programs that tpkg has become. */
  Scratch: 'tmp',
  /** The directories of dependencies, which keep their paths from one build to the next. */
  Stable: 'held',
} as const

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
