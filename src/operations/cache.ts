import type { Context } from '../inputs/context'
import { dirname } from '../os/path'
import type { CommonOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import { parseSize } from '../workcache/cache'
import { cacheHome, versionedDir } from '../workcache/settings'
import {
  adoptStrays,
  cacheSize,
  dropLostResults,
  dropOldNotes,
  dropUnheldBlobs,
  IN_FLIGHT_MS,
  makeRoom,
  totalSize,
  trim,
  verify,
} from '../workcache/trim'

/** Sizes are in bytes. */
export interface CacheStatsResult {
  dir: string
  size: number
  maxSize: number
  /** Stored outputs and their descriptions. */
  outputsSize: number
  /** Fetched sources, script outputs and incremental state. */
  directoriesSize: number
  results: number
  /** Units that were looked up and found, or not. A command that is answered from its snapshot looks nothing up. */
  hits: number
  misses: number
  hitRate: number
}

export interface CacheGcOptions extends CommonOptions {
  /** The size to trim to, such as `500M`. Default: `TPKG_CACHE_MAX`. */
  max?: string
}

export interface CacheGcResult {
  size: number
  freed: number
}

export interface CacheVerifyResult {
  checked: number
  /** How many of them were damaged, and have been dropped. */
  damaged: number
}

export function cacheStats(context: Context): Promise<CacheStatsResult> {
  return withCache(context, { offline: true }, ({ cache }) => {
    const number = (sql: string, ...values: string[]): number => cache.db.get<{ n: number }>(sql, ...values)?.n ?? 0
    const [hits = 0, misses = 0] = ['hits', 'misses'].map((name) =>
      number('SELECT count AS n FROM counters WHERE name = ?', name),
    )
    const { outputs, directories } = cacheSize(cache)
    return Promise.resolve({
      dir: dirname(cache.dir),
      size: outputs + directories,
      maxSize: cache.maxSize,
      outputsSize: outputs,
      directoriesSize: directories,
      results: number('SELECT count(*) AS n FROM uses'),
      hits,
      misses,
      hitRate: hits / (hits + misses || 1),
    })
  })
}

export function cacheGc(context: Context, options: CacheGcOptions): Promise<CacheGcResult> {
  const wasFull = makeRoom(versionedDir(cacheHome((name) => context.reader.env(name), context.cwd)))
  return withCache(context, { offline: true }, ({ cache }) => {
    const maxSize = options.max === undefined ? cache.maxSize : parseSize(options.max, '--max')
    adoptStrays(cache, IN_FLIGHT_MS)
    const before = totalSize(cache)
    if (wasFull) dropLostResults(cache)
    dropUnheldBlobs(cache)
    cache.scratch.dropStableDirs('all')
    trim(cache, maxSize)
    dropOldNotes(cache)
    return Promise.resolve({ size: totalSize(cache), freed: Math.max(0, before - totalSize(cache)) })
  })
}

export function cacheVerify(context: Context): Promise<CacheVerifyResult> {
  return withCache(context, { offline: true }, ({ cache }) => Promise.resolve(verify(cache)))
}
