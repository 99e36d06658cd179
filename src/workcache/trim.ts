/** Keeps the cache within its size, and checks it. All of it is safe beside running builds. */
import { join } from 'node:path'
import { entriesOf, statOf } from '../system/facts'
import { remove, walk } from '../system/files'
import type { Digest } from '../system/hash'
import { tryLock } from '../system/lock'
import type { CacheParts } from './parts'
import { CACHE_DIRS, REPLAYS } from './settings'
import type { Blob } from './store'

const MONTH_MS = 30 * 24 * 3600 * 1000

export function cacheSize({ db }: CacheParts): { outputs: number; directories: number } {
  const sum = (table: string): number => db.get<{ n: number }>(`SELECT total(size) AS n FROM ${table}`)?.n ?? 0
  return { outputs: sum('blobs') + sum('uses'), directories: sum('shelves') }
}

export function totalSize(cache: CacheParts): number {
  const { outputs, directories } = cacheSize(cache)
  return outputs + directories
}

/** Removes the least recently used results and directories until the rest fits. Does nothing if another process is at it. */
export function trim(cache: CacheParts, maxSize: number): void {
  for (const id of cache.results.surplus.splice(0)) dropResult(cache, id)
  const pins = cache.scratch.sweep()
  if (totalSize(cache) <= maxSize) return
  const release = tryLock(join(cache.dir, 'locks', 'trim'))
  if (!release) return
  try {
    dropUnheldBlobs(cache)
    const size = totalSize(cache)
    // Going a tenth further spares the next builds a trim each.
    let excess = size > maxSize ? size - maxSize * 0.9 : 0
    const oldestFirst = cache.db.all<{ name: string; size: number; cacheName: number }>(
      'SELECT id AS name, size, used, 0 AS shelf FROM uses UNION ALL SELECT name, size, used, 1 FROM shelves ORDER BY used',
    )
    for (const { name, size, cacheName } of oldestFirst) {
      if (excess <= 0) break
      if (!cacheName) excess -= size + dropResult(cache, name)
      else if (!pins.has(name)) {
        cache.directories.drop(name)
        excess -= size
      }
    }
    dropOldNotes(cache)
  } finally {
    release()
  }
}

/** Rows go before files, so that a lookup never finds a result without its files. Returns the bytes freed. */
function dropResult(cache: CacheParts, id: Digest): number {
  const sole = cache.db.all<Blob>(
    `SELECT digest, size FROM holds AS mine JOIN blobs USING (digest) WHERE result = ?
     AND NOT EXISTS (SELECT 1 FROM holds WHERE digest = mine.digest AND result != mine.result)`,
    id,
  )
  cache.results.remove([id])
  dropBlobs(cache, sole)
  return sole.reduce((sum, { size }) => sum + size, 0)
}

function dropBlobs({ db, store }: CacheParts, blobs: Blob[]): void {
  db.write(blobs.map(({ digest }) => ['DELETE FROM blobs WHERE digest = ?', [digest]]))
  for (const { digest } of blobs) store.remove(digest)
}

export function dropUnheldBlobs(cache: CacheParts): void {
  dropBlobs(cache, cache.db.all<Blob>('SELECT * FROM blobs WHERE digest NOT IN (SELECT digest FROM holds)'))
}

/** Stamps, history and replays only save time, and are made again when they are next wanted. */
export function dropOldNotes(cache: CacheParts): void {
  const before = Date.now() - MONTH_MS
  cache.db.write(['stamps', 'history'].map((table) => [`DELETE FROM ${table} WHERE used < ?`, [before]]))
  cache.db.write([['PRAGMA incremental_vacuum', []]])
  const replays = join(cache.dir, REPLAYS)
  for (const { name, stats } of walk(replays)) if (stats.mtimeMs < before) remove(join(replays, name))
}

/** Enters what is on the disk but not in the database, as after a kill or the loss of the database. */
export function adoptStrays(cache: CacheParts, olderThanMs = 0): void {
  const rows: [string, (string | number)[]][] = []
  for (const { name, stats } of walk(cache.store.dir)) {
    if (!stats.isFile() || Date.now() - stats.ctimeMs < olderThanMs) continue
    rows.push(['INSERT OR IGNORE INTO blobs VALUES (?, ?)', [name.slice(3), stats.size]])
  }
  cache.db.write(rows)
  for (const dir of Object.values(CACHE_DIRS)) {
    for (const { name, kind } of entriesOf(join(cache.dir, dir))) {
      const known = cache.db.get('SELECT 1 FROM shelves WHERE name = ? AND size > 0', `${dir}/${name}`)
      if (kind === 'dir' && !known) cache.directories.measure(`${dir}/${name}`)
    }
  }
  cache.db.flush()
}

/** Hashes everything again, and drops what is damaged. */
export function verify(cache: CacheParts): { checked: number; damaged: number } {
  const { db, store, results, directories } = cache
  const verdicts = [db.check()]
  for (const blob of db.all<Blob>('SELECT * FROM blobs')) {
    const whole = store.has(blob, true)
    verdicts.push(whole)
    if (whole) continue
    const holders = db.all<{ result: Digest }>('SELECT result FROM holds WHERE digest = ?', blob.digest)
    results.remove(holders.map(({ result }) => result))
    dropBlobs(cache, [blob])
  }
  for (const { id } of db.all<{ id: Digest }>('SELECT id FROM results')) verdicts.push(results.get(id) !== undefined)
  for (const { name } of db.all<{ name: string }>('SELECT name FROM shelves')) {
    if (!directories.isSealed(name) && statOf(join(cache.dir, name))) continue
    const whole = directories.isIntact(name, true)
    if (directories.isSealed(name)) verdicts.push(whole)
    if (!whole) directories.drop(name)
  }
  return { checked: verdicts.length, damaged: verdicts.filter((whole) => !whole).length }
}
