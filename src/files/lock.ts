import { rmSync } from 'node:fs'
import { dirname } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import type Sqlite from 'better-sqlite3'
import { errno, messageOf, throwIfCancelled, TpkgError } from '../base/errors'
import { os } from '../os'
import { openSqlite } from './sqlite'
import { makeDir, randomName } from './write'

export type Release = () => void

export const NO_LOCKS = 'is on a file system that has no working locks'

/**
 * Takes the lock at `path`, or answers `undefined` if it is held. The kernel frees it when its owner dies. Node has no
 * file locks, so this borrows SQLite's, on an empty database.
 *
 * A `disposable` lock removes its file on release. Two takers can then very rarely both succeed, so use that only
 * where the worst outcome is work done twice.
 */
export function tryLock(path: string, disposable = false): Release | undefined {
  let db: Sqlite.Database | undefined
  try {
    makeDir(dirname(path))
    db = openSqlite(path, 0)
    db.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE')
  } catch (error) {
    db?.close()
    const code = errno(error) ?? ''
    if (/^SQLITE_(BUSY|READONLY_DBMOVED|IOERR_FSTAT)/.test(code)) return undefined
    if (!code.startsWith('SQLITE_')) throw error
    if (code !== 'SQLITE_NOTADB') throw new TpkgError('io', `cannot write \`${path}\`: ${messageOf(error)}`)
    rmSync(path, { force: true })
    return tryLock(path, disposable)
  }
  const close = (): void => void db.close()
  return disposable ? () => os.removeLock(path, close) : close
}

export async function lock(path: string, signal: AbortSignal | undefined, disposable = false): Promise<Release> {
  for (let pause = 5; ; pause = Math.min(pause * 2, 50)) {
    const release = tryLock(path, disposable)
    if (release) return release
    throwIfCancelled(signal)
    if (pause === 40) requireLocks(path)
    await sleep(pause * (0.5 + Math.random()))
  }
}

/** Fails if the file system has no locks. SQLite reports that as a held lock, so this tries a new one, which nobody can hold. */
function requireLocks(beside: string): void {
  const probe = `${beside}.${randomName()}`
  const release = tryLock(probe)
  release?.()
  rmSync(probe, { force: true })
  if (!release) throw new TpkgError('io', `\`${dirname(beside)}\` ${NO_LOCKS}`)
}

export async function withLock<T>(
  path: string,
  signal: AbortSignal | undefined,
  body: () => Promise<T> | T,
): Promise<T> {
  const release = await lock(path, signal)
  try {
    return await body()
  } finally {
    release()
  }
}
