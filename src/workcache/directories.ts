import { readlinkSync, type Stats } from 'node:fs'
import { isText, listOf } from '../base/shapes'
import { digestFile, shortHash } from '../files/hash'
import { tryLock, withLock, WorkLock, type Release } from '../files/lock'
import { stampOf, trustedStampOf } from '../files/stamps'
import { lstatOf, readJson, sizeOfTree, statOf, walk } from '../files/status'
import { makeDir, remove, writeAtomically, writeQuietly } from '../files/write'
import type { Context } from '../inputs/context'
import { os } from '../os'
import { dirname, join } from '../os/path'
import type { Database } from './database'
import type { Scratch } from './scratch'
import { Bucket } from './settings'

type Contents = [name: string, stamp: number, content: string][]

const isContents = listOf((it): it is Contents[number] => Array.isArray(it) && isText(it[0]) && isText(it[2]))

/**
 * Whole directories in the cache: fetched sources, script outputs, incremental state. A cache directory's name is its path below
 * the cache. Trimming removes a cache directory as a whole, and never while a living process uses it.
 */
export class DirectoryStore {
  /** The cache directories that this process has used. */
  readonly pinned = new Set<string>()

  constructor(
    private readonly dir: string,
    private readonly db: Database,
    private readonly scratch: Scratch,
    private readonly context: Context,
    private readonly grow: (bytes: number) => void,
  ) {}

  /** The path of a cache directory, which is then safe from trimming. The caller manages its content, and calls `measure`. */
  use(name: string): string {
    if (!this.pinned.has(name)) {
      this.pinned.add(name)
      this.scratch.pin(name)
      this.db.defer('UPDATE shelves SET used = ? WHERE name = ?', Date.now(), name)
    }
    return join(this.dir, name)
  }

  /** Like `use`, and also enters the directory in the database. Call it before writing there. */
  claim(name: string): string {
    const path = this.use(name)
    this.db.defer('INSERT OR IGNORE INTO shelves VALUES (?, ?, 0)', name, Date.now())
    return path
  }

  measure(name: string, size = sizeOfTree(this.use(name))): void {
    this.db.defer('INSERT OR REPLACE INTO shelves VALUES (?, ?, ?)', name, Date.now(), size)
    this.grow(size)
  }

  tryLock(name: string): Release | undefined {
    return tryLock(this.lockOf(name))
  }

  /** Runs `body` while no other process works on this cache directory. */
  exclusively<T>(name: string, body: () => Promise<T>): Promise<T> {
    return withLock(this.lockOf(name), this.context, titleOf(name), body)
  }

  private lockOf(name: string): string {
    return join(this.dir, Bucket.Locks, `shelf-${shortHash(name)}`)
  }

  /** The path of a sealed cache directory, if all that was put there is still as it was. Added files are tolerated. */
  find(name: string): string | undefined {
    const path = this.use(name)
    if (!this.isIntact(name)) return undefined
    this.context.reader.fileType(path)
    return path
  }

  /** As `find`; if that fails, `fill` is given an empty directory, which then becomes the cache directory. */
  async provide(name: string, fill: (dir: string) => Promise<void> | void): Promise<string> {
    // Filling is slow and is safe to do twice, so only sealing shuts others out.
    const lock = new WorkLock(`${this.lockOf(name)}-fill`, this.context, titleOf(name))
    for (; ; await lock.wait()) {
      const found = this.find(name)
      if (found !== undefined) return found
      const release = lock.tryTake()
      if (!release) continue
      try {
        return this.find(name) ?? (await this.refill(name, fill))
      } finally {
        release()
      }
    }
  }

  private async refill(name: string, fill: (dir: string) => Promise<void> | void): Promise<string> {
    const dir = this.scratch.next()
    await fill(dir)
    return this.exclusively(name, () => Promise.resolve(this.find(name) ?? this.seal(name, dir)))
  }

  /** Makes `dir` the cache directory, moving it there unless it is in place, and records its contents. */
  seal(name: string, dir: string): string {
    const path = this.claim(name)
    if (dir !== path) {
      this.discard(name)
      makeDir(dirname(path))
      os.move(dir, path)
    }
    const contents: Contents = []
    for (const { name: file, stats } of walk(path, (base) => base === '.git')) {
      contents.push([file, stampOf(stats), contentOf(join(path, file), stats)])
    }
    writeAtomically(`${path}.json`, JSON.stringify(contents))
    this.measure(name)
    this.context.reader.fileType(path)
    return path
  }

  isSealed(name: string): boolean {
    return statOf(join(this.dir, `${name}.json`)) !== undefined
  }

  isIntact(name: string, thorough = false): boolean {
    const path = join(this.dir, name)
    const contents = readJson(`${path}.json`)
    if (!isContents(contents) || !statOf(path)) return false
    let restamped = false
    for (const entry of contents) {
      const [file, stamp, content] = entry
      const stats = lstatOf(`${path}/${file}`)
      if (stats && !thorough && stampOf(stats) === stamp) continue
      if (!stats || contentOf(`${path}/${file}`, stats) !== content) return false
      entry[1] = trustedStampOf(stats)
      restamped ||= entry[1] !== stamp
    }
    // Saves the new stamps. A cache that has been copied, as in CI, would otherwise be hashed again by every build.
    if (restamped) writeQuietly(`${path}.json`, JSON.stringify(contents))
    return true
  }

  /** Renames a cache directory away, so that nobody sees it half deleted, and then deletes it. */
  discard(name: string): void {
    const path = join(this.dir, name)
    remove(`${path}.json`)
    if (!lstatOf(path)) return
    const away = this.scratch.freePath()
    os.move(path, away)
    remove(away)
  }

  /** Discards a cache directory and its row. */
  drop(name: string): void {
    this.discard(name)
    this.db.write([['DELETE FROM shelves WHERE name = ?', [name]]])
  }
}

function titleOf(name: string): string {
  return `\`${name}\` in the cache`
}

function contentOf(path: string, stats: Stats): string {
  if (stats.isSymbolicLink()) return `link ${readlinkSync(path)}`
  return stats.isFile() ? `${stats.mode & 0o100} ${digestFile(path)}` : 'dir'
}
