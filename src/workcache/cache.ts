import { accessSync, chmodSync, constants, mkdtempSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { attempt } from '../base/attempt'
import { messageOf, toTpkgError, TpkgError } from '../base/errors'
import { entriesOf, realpathOf, statOf } from '../files/status'
import { makeDir, randomName, remove, writeAtomically } from '../files/write'
import type { Context } from '../inputs/context'
import { join } from '../os/path'
import { Database } from './database'
import { DirectoryStore } from './directories'
import { CACHE_TAG, homeInTarget } from './fallback'
import type { CacheParts, RemoteTier } from './parts'
import { Results } from './results'
import { Scratch } from './scratch'
import { Bucket, cacheHome, versionedDir } from './settings'
import { Store } from './store'
import { adoptStrays, totalSize, trim } from './trim'

const EPOCH = 'epoch'
/** How long a build may spend on trimming. The next build continues. */
const TRIM_MS = 600

/** A context with an open cache: what everything that fetches, probes or builds is given. */
export interface Session extends Context {
  cache: Cache
}

/** One process's connection to the cache, which holds its parts together. */
export class Cache implements CacheParts {
  readonly db: Database
  readonly results: Results
  readonly store: Store
  readonly directories: DirectoryStore
  readonly scratch: Scratch
  remote: RemoteTier | undefined
  private measured: number | undefined
  /** An upper bound on the bytes that this process has added; absent if it added none. */
  private growth: number | undefined
  private readonly warned = new Set<string>()

  private constructor(
    private readonly context: Context,
    readonly dir: string,
    readonly maxSize: number,
    /** Set for a throwaway cache that replaces an unusable one, and is deleted on closing. */
    readonly temporary: boolean,
  ) {
    const blobs = join(dir, Bucket.Blobs)
    const hadBlobs = statOf(blobs) !== undefined
    const grow = (bytes: number): void => void (this.growth = (this.growth ?? 0) + bytes)
    this.scratch = new Scratch(dir)
    this.db = new Database(
      join(dir, 'workcache.db'),
      (problem) => this.warn('damage', problem),
      () =>
        context.emit({
          type: 'status',
          verb: 'Blocking',
          subject: "waiting for another process to finish with the cache's database",
        }),
    )
    this.results = new Results(this.db, () => this.damaged(), grow)
    this.store = new Store(blobs, () => this.scratch.freePath())
    this.directories = new DirectoryStore(dir, this.db, this.scratch, context, grow)
    if (this.db.created) {
      if (hadBlobs && entriesOf(blobs).length > 0)
        this.warn('damage', 'the cache database was missing and has been started afresh')
      writeFileSync(join(dir, 'CACHEDIR.TAG'), CACHE_TAG)
      adoptStrays(this)
    }
    context.reader.memory = {
      recall: (path, stamp) =>
        this.db.get<{ digest: string }>('SELECT digest FROM stamps WHERE path = ? AND stamp = ?', path, stamp)?.digest,
      remember: (path, stamp, digest) =>
        this.db.defer('INSERT OR REPLACE INTO stamps VALUES (?, ?, ?, ?)', path, stamp, digest, Date.now()),
    }
  }

  /** Opens the cache that the environment names. If that cannot be written, it is one in `target/` or a temporary one. */
  static open(context: Context): Cache {
    const { reader } = context
    const home = cacheHome((name) => reader.env(name), context.cwd)
    const maxSize = parseSize(reader.env('TPKG_CACHE_MAX') || '20G', 'TPKG_CACHE_MAX')
    const openIn = (top: string): Cache => {
      const dir = realpathOf(makeDir(versionedDir(top)))
      accessSync(dir, constants.W_OK)
      makePrivate(dir)
      return new Cache(context, dir, maxSize, false)
    }
    try {
      return openIn(home)
    } catch (error) {
      if (error instanceof TpkgError && error.code === 'tool-not-found') throw error
      const cause = (error as { syscall?: string }).syscall ? toTpkgError(error).message : messageOf(error)
      reader.unrepeatable()
      const other = homeInTarget(context)
      const cache = other === undefined ? undefined : attempt(() => openIn(other))
      const message = cache
        ? `keeping the cache in \`${other}\`, and not at \`${home}\`: ${cause}`
        : `going on without the cache at \`${home}\`: ${cause}`
      if (!cache || cache.db.created) context.emit({ type: 'warning', message })
      return cache ?? new Cache(context, realpathOf(mkdtempSync(join(tmpdir(), 'tpkg-'))), Infinity, true)
    }
  }

  warn(topic: string, message: string): void {
    if (!this.warned.has(topic)) this.context.emit({ type: 'warning', message })
    this.warned.add(topic)
  }

  /** Makes this run's snapshot depend on the epoch, a file that changes whenever `--rebuild` replaces a result. Returns its digest. */
  dependOnEpoch(): string {
    return this.context.reader.digest(join(this.dir, EPOCH))
  }

  /** Invalidates every snapshot, in every checkout, since any of them may rest on a result that has been replaced. */
  startEpoch(): void {
    writeAtomically(join(this.dir, EPOCH), randomName())
  }

  damaged(): void {
    this.warn('damage', 'a file in the cache was damaged or missing; what needed it is built again')
  }

  /** Measuring a large cache takes time, so a build does that while it waits for a process, and not at its end. */
  measureAhead(): void {
    this.measured ??= totalSize(this)
  }

  /** Finishes uploads, and trims the cache if it has grown. */
  async close(): Promise<void> {
    try {
      await this.remote?.close()
      this.db.flush()
      const { growth, measured } = this
      if (!this.temporary && growth !== undefined)
        trim(this, this.maxSize, TRIM_MS, measured ? measured + growth : undefined)
    } finally {
      this.context.reader.memory = undefined
      this.db.close()
      this.scratch.close()
      if (this.temporary) remove(this.dir)
    }
  }
}

/** The cache holds sources and build results, which are for their owner alone. */
function makePrivate(dir: string): void {
  const stats = statOf(dir)
  if (stats && stats.uid === process.geteuid?.() && (stats.mode & 0o077) !== 0) chmodSync(dir, 0o700)
}

/** `500M`, `20G`, `1.5GiB` or a number of bytes. */
export function parseSize(text: string, from: string): number {
  const [, amount, unit = ''] = /^\s*(\d+(?:\.\d+)?)\s*([KMGT]?)(?:i?B)?\s*$/i.exec(text) ?? []
  if (amount === undefined) {
    throw new TpkgError('usage', `${from} is \`${text}\`, which is not a size`, { hint: 'write it as `500M` or `20G`' })
  }
  return Math.floor(Number(amount) * 1024 ** ['', 'K', 'M', 'G', 'T'].indexOf(unit.toUpperCase()))
}
