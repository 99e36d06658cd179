/** Keeps the cache within its size, and checks it. All of it is safe beside running builds. */
import type { Digest } from '../files/hash'
import { tryLock } from '../files/lock'
import { entriesOf, sizeOfTree, statOf, walk } from '../files/status'
import { isFull, remove } from '../files/write'
import { join } from '../os/path'
import type { CacheParts } from './parts'
import { Bucket, CACHE_DIRS } from './settings'
import type { Blob } from './store'

const MONTH_MS = 30 * 24 * 3600 * 1000
/** A file that a running build has stored may not have its row yet. */
export const IN_FLIGHT_MS = 10 * 60 * 1000
/** How many results one transaction drops. */
const BATCH = 500

/** The names that tpkg gives. Anything else in the cache is someone else's, and is neither counted nor deleted. */
const BLOB = /^[0-9a-f]{2}\/[0-9a-f]{64}$/
const DIRECTORY = /^([a-z]+-)?[0-9a-f]{16,64}$/
const SNAPSHOT = /^([0-9a-z]{8,11})(\.\d+)?$/

export function cacheSize({ db }: CacheParts): { outputs: number; directories: number } {
  const sum = (table: string): number => db.get<{ n: number }>(`SELECT total(size) AS n FROM ${table}`)?.n ?? 0
  return { outputs: sum('blobs') + sum('uses'), directories: sum('shelves') }
}

export function totalSize(cache: CacheParts): number {
  const { outputs, directories } = cacheSize(cache)
  return outputs + directories
}

/**
 * Removes the least recently used results and directories until the rest fits, or `mostMs` have passed. Does nothing if
 * another process is at it. `atMost` is a size that the cache is known not to exceed, which may spare measuring it.
 */
export function trim(cache: CacheParts, maxSize: number, mostMs = Infinity, atMost?: number): void {
  const deadline = Date.now() + mostMs

  const { pins, anyAlive, anyKilled } = cache.scratch.sweep()
  if (anyKilled) adoptStrays(cache, anyAlive ? IN_FLIGHT_MS : 0)
  const fits = (atMost !== undefined && atMost <= maxSize && !anyKilled) || totalSize(cache) <= maxSize
  cache.scratch.dropStableDirs(fits && !anyKilled ? 'old' : 'all')
  if (fits) return
  const release = tryLock(join(cache.dir, Bucket.Locks, 'trim'))
  if (!release) return
  try {
    dropUnheldBlobs(cache)
    // This build's programs may hold the paths of these directories, and need them when they run.
    for (const name of cache.directories.pinned) if (name.startsWith(`${CACHE_DIRS.out}/`)) pins.add(name)
    const size = totalSize(cache)
    // Trimming to 90% spares the next few builds a trim.
    let excess = size > maxSize ? size - maxSize * 0.9 : 0
    const dirs = cache.db
      .all<Aged>('SELECT name, size, used FROM shelves ORDER BY used')
      .filter(({ name }) => !pins.has(name))
    while (excess > 0) {
      const older = oldestResults(cache, dirs[0]?.used ?? Infinity, excess)
      const dir = older.length === 0 ? dirs.shift() : undefined
      if (dir) cache.directories.drop(dir.name)
      excess -= dir?.size ?? dropResults(cache, older)
      if ((!dir && older.length === 0) || Date.now() > deadline) break
    }
    if (Date.now() < deadline) dropOldNotes(cache)
  } finally {
    release()
  }
}

interface Aged {
  name: string
  size: number
  used: number
}

/** The next results to drop: those last used before some time, and no more of them than could be needed to free `bytes`. */
function oldestResults({ db }: CacheParts, before: number, bytes: number): Digest[] {
  const sql = `SELECT id AS name, size + (SELECT total(size) FROM holds JOIN blobs USING (digest) WHERE result = id) AS size
    FROM uses WHERE used <= ? ORDER BY used LIMIT ${BATCH}`
  let total = 0
  return db.all<Aged>(sql, before).flatMap(({ name, size }) => ((total += size) - size < bytes ? name : []))
}

/** Rows go before files, so that a lookup never finds a result without its files. Returns the bytes freed. */
export function dropResults(cache: CacheParts, ids: Digest[]): number {
  if (ids.length === 0) return 0
  const { db } = cache
  const chosen = 'IN (SELECT value FROM json_each(?))'
  const list = JSON.stringify(ids)
  const rows = db.get<{ n: number }>(`SELECT total(size) AS n FROM uses WHERE id ${chosen}`, list)?.n ?? 0
  const held = db.all<Blob>(
    `SELECT DISTINCT digest, size FROM holds JOIN blobs USING (digest) WHERE result ${chosen}`,
    list,
  )
  cache.results.remove(ids)
  const sole = held.filter(({ digest }) => !db.get('SELECT 1 FROM holds WHERE digest = ?', digest))
  dropBlobs(cache, sole)
  return sole.reduce((sum, { size }) => sum + size, rows)
}

/** On a full disk not even the database opens, so this deletes stored files without it until there is room. */
export function makeRoom(dir: string): boolean {
  if (!statOf(dir) || !isFull(dir)) return false
  for (const { name } of walk(join(dir, Bucket.Blobs))) {
    if (BLOB.test(name) && isFull(dir)) remove(join(dir, Bucket.Blobs, name))
  }
  return true
}

/** Forgets the results whose files `makeRoom` has deleted. */
export function dropLostResults(cache: CacheParts): void {
  const lost = cache.db.all<Blob>('SELECT * FROM blobs').filter(({ digest }) => !statOf(cache.store.path(digest)))
  const holders = lost.flatMap((blob) => holdersOf(cache, blob))
  dropResults(cache, holders)
}

function holdersOf({ db }: CacheParts, { digest }: Blob): Digest[] {
  return db.all<{ result: Digest }>('SELECT result FROM holds WHERE digest = ?', digest).map(({ result }) => result)
}

function dropBlobs({ db, store }: CacheParts, blobs: Blob[]): void {
  db.write(blobs.map(({ digest }) => ['DELETE FROM blobs WHERE digest = ?', [digest]]))
  for (const { digest } of blobs) store.remove(digest)
}

export function dropUnheldBlobs(cache: CacheParts): void {
  dropBlobs(cache, cache.db.all<Blob>('SELECT * FROM blobs WHERE digest NOT IN (SELECT digest FROM holds)'))
}

/** Stamps, history and snapshots only save time, and are made again when they are next wanted. */
export function dropOldNotes(cache: CacheParts): void {
  const before = Date.now() - MONTH_MS
  cache.db.write(['stamps', 'history'].map((table) => [`DELETE FROM ${table} WHERE used < ?`, [before]]))
  cache.db.write([['PRAGMA incremental_vacuum', []]])
  const snapshots = join(cache.dir, Bucket.Snapshots)
  for (const { name, stats } of walk(snapshots))
    if (SNAPSHOT.test(name) && stats.isFile() && stats.mtimeMs < before) remove(join(snapshots, name))
}

/** Enters what is on the disk but not in the database, as after a kill or the loss of the database. */
export function adoptStrays(cache: CacheParts, olderThanMs = 0): void {
  const rows: [string, (string | number)[]][] = []
  for (const { name, stats } of walk(cache.store.dir)) {
    if (!BLOB.test(name) || Date.now() - stats.ctimeMs < olderThanMs) continue
    rows.push(['INSERT OR IGNORE INTO blobs VALUES (?, ?)', [name.slice(3), stats.size]])
  }
  cache.db.write(rows)
  for (const dir of Object.values(CACHE_DIRS)) {
    for (const { name, type } of entriesOf(join(cache.dir, dir))) {
      const known = cache.db.get('SELECT 1 FROM shelves WHERE name = ? AND size > 0', `${dir}/${name}`)
      if (type !== 'dir' || !DIRECTORY.test(name) || known) continue
      const path = join(cache.dir, dir, name)
      cache.db.defer(
        'INSERT OR REPLACE INTO shelves VALUES (?, ?, ?)',
        `${dir}/${name}`,
        statOf(path)?.mtimeMs ?? 0,
        sizeOfTree(path),
      )
    }
  }
  cache.db.flush()
}

/** Hashes everything again, and drops what is damaged. */
export function verify(cache: CacheParts): { checked: number; damaged: number } {
  const { db, store, results, directories } = cache
  const checks = [db.check()]
  for (const blob of db.all<Blob>('SELECT * FROM blobs')) {
    const whole = store.has(blob, true)
    checks.push(whole)
    if (whole) continue
    results.remove(holdersOf(cache, blob))
    dropBlobs(cache, [blob])
  }
  for (const { id } of db.all<{ id: Digest }>('SELECT id FROM results')) checks.push(results.get(id) !== undefined)
  for (const { name } of db.all<{ name: string }>('SELECT name FROM shelves')) {
    if (!directories.isSealed(name) && statOf(join(cache.dir, name))) continue
    const whole = directories.isIntact(name, true)
    if (directories.isSealed(name)) checks.push(whole)
    if (!whole) directories.drop(name)
  }
  return { checked: checks.length, damaged: checks.filter((whole) => !whole).length }
}
