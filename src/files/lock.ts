import { rmSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import type Sqlite from 'better-sqlite3'
import { errno, messageOf, throwIfCancelled, TpkgError } from '../base/errors'
import type { TpkgEvent } from '../base/events'
import { os } from '../os'
import { dirname } from '../os/path'
import { ownerOf, signAsOwner, type Owner } from './lock-owner'
import { openSqlite } from './sqlite'
import { makeDir, randomName } from './write'

export type Release = () => void

/** The command that wants a lock. */
export interface Taker {
  cwd: string
  signal: AbortSignal | undefined
  emit: (event: TpkgEvent) => void
}

/** How long a wait lasts before it is reported, and how often a waiter looks at the owner. */
const SILENT_MS = 1000
const LOOK_MS = 250

export const NO_LOCKS = 'is on a file system that has no working locks'

/**
 * Takes the lock at `path`, or answers `undefined` if it is held. The kernel frees it when its owner dies. Node has no
 * file locks, so this borrows SQLite's, on an empty database.
 *
 * A `disposable` lock removes its file on release. Two takers can then very rarely both succeed, so use that only
 * where the worst outcome is work done twice.
 */
export function tryLock(path: string, disposable = false): Release | undefined {
  let db: Sqlite.Database
  try {
    makeDir(dirname(path))
    db = disposable ? os.openLock(() => openExclusively(path)) : openExclusively(path)
  } catch (error) {
    const code = errno(error) ?? ''
    if (/^SQLITE_(BUSY|READONLY_DBMOVED|IOERR_FSTAT)/.test(code)) return undefined
    // On Windows, Cargo's lock keeps others from reading the file too.
    if (!os.tryFlock && code === 'SQLITE_IOERR_READ') return undefined
    if (!code.startsWith('SQLITE_')) throw error
    if (code !== 'SQLITE_NOTADB') throw new TpkgError('io', `cannot write \`${path}\`: ${messageOf(error)}`)
    rmSync(path, { force: true })
    return tryLock(path, disposable)
  }
  const close = (): void => void db.close()
  return disposable ? () => os.removeLock(path, close) : close
}

function openExclusively(path: string): Sqlite.Database {
  const db = openSqlite(path, 0)
  try {
    return db.exec('PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE')
  } catch (error) {
    db.close()
    throw error
  }
}

/** As `tryLock`, for a lock that others may wait for. They are told who has it. */
function tryLockAs(owner: Omit<Owner, 'pid'>, path: string, disposable: boolean): Release | undefined {
  const release = tryLock(path, disposable)
  if (!release) return undefined
  const unsign = signAsOwner(path, owner)
  return () => (unsign(), release())
}

/** Repeats `take` until it answers, and says for whom it waits. `take` is told if the owner is stopped, as by Ctrl-Z. */
async function waitFor<T>(
  path: string,
  { signal, emit }: Taker,
  subject: string,
  take: (isStopped: boolean) => T | undefined,
): Promise<T> {
  const began = performance.now()
  let [nextLook, stoppedLooks, said] = [began + LOOK_MS, 0, '']
  for (let pause = 5; ; pause = Math.min(pause * 2, 50)) {
    // A process that is being traced or killed is stopped for an instant, so one look is not enough.
    const isStopped = stoppedLooks > 1
    const taken = take(isStopped)
    if (taken !== undefined) return taken
    throwIfCancelled(signal)
    if (pause === 40) requireLocks(path)
    const now = performance.now()
    if (now >= nextLook) {
      nextLook = now + LOOK_MS
      const owner = ownerOf(path)
      stoppedLooks = owner && os.isStopped(owner.pid) ? stoppedLooks + 1 : 0
      const who = owner ? `process ${owner.pid} in ${owner.cwd}` : 'another process'
      const advice = isStopped && stoppedLooks > 0 ? '; it is stopped, so resume it or end it' : ''
      const line = `waiting for ${who} to finish with ${subject}${advice}`
      const isNews = line !== said && (owner !== undefined || said === '')
      if (isNews && now - began >= SILENT_MS) emit({ type: 'status', verb: 'Blocking', subject: (said = line) })
    }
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

/** Runs `body` while no other process has the lock, however long that takes. `subject` names what the lock guards. */
export async function withLock<T>(path: string, taker: Taker, subject: string, body: () => Promise<T> | T): Promise<T> {
  const release = await waitFor(path, taker, subject, () => tryLockAs({ cwd: taker.cwd }, path, false))
  try {
    return await body()
  } finally {
    release()
  }
}

/**
 * A lock that only saves doing some work twice. An owner whose result will not come, or will not serve, is passed over
 * for the next lock in a row, so that those who pass it still do the work once among themselves.
 */
export class WorkLock {
  private passed = 0

  constructor(
    private readonly first: string,
    private readonly taker: Taker,
    private readonly subject: string,
    private readonly roots?: Owner['roots'],
  ) {}

  private get path(): string {
    return this.passed === 0 ? this.first : `${this.first}-${this.passed}`
  }

  tryTake(): Release | undefined {
    return tryLockAs({ cwd: this.taker.cwd, roots: this.roots }, this.path, true)
  }

  /** Waits until `tryTake` is worth another try: the owner has finished, is stopped, or is found to be `useless`. */
  async wait(useless: (owner: Owner) => boolean = () => false): Promise<void> {
    const { path } = this
    let judged = false
    const passes = await waitFor(path, this.taker, this.subject, (isStopped) => {
      const release = tryLock(path, true)
      release?.()
      if (release) return false
      const owner = judged ? undefined : ownerOf(path)
      judged ||= owner !== undefined
      return isStopped || (owner && useless(owner)) ? true : undefined
    })
    if (passes) this.passed++
  }
}
