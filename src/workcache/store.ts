import { chmodSync, copyFileSync, renameSync, statSync, utimesSync, writeFileSync, type Stats } from 'node:fs'
import { errno } from '../base/errors'
import { digestFile, digestLargeFile, sha256, type Digest } from '../files/hash'
import { statOf } from '../files/status'
import { CLONE, cloneFile, makeDir, remove, succeeds } from '../files/write'
import { os } from '../os'
import { dirname } from '../os/path'

export interface Blob {
  digest: Digest
  size: number
}

/**
 * Every stored file is given this mtime, in seconds. Any write moves it, so one `stat` tells an untouched file from a
 * suspect one. The ctime cannot serve, since linking to a file changes it.
 */
const SEAL = 1_000_000_000

/** Thrown when something that a lookup promised turns out to be gone or damaged. Looking up again is a miss. */
export class StoreMiss extends Error {}

/** Files named by their digest. */
export class Store {
  constructor(
    readonly dir: string,
    private readonly freePath: () => string,
  ) {}

  path(digest: Digest): string {
    return `${this.dir}/${digest.slice(0, 2)}/${digest}`
  }

  /** Stores a file. Unless `copy` is set, it shares its bytes with the store, and nobody may write to it again. */
  async add(file: string, copy = false): Promise<Blob> {
    const temporary = this.freePath()
    if (copy || statSync(file).nlink > 1) await cloneFile(file, temporary)
    else linkOrCopy(file, temporary)
    const { size } = statSync(temporary)
    const blob = { digest: await digestLargeFile(temporary, size), size }
    if (this.has(blob)) remove(temporary)
    else this.adopt(temporary, blob)
    return blob
  }

  /** Stores a small file's bytes, in fewer system calls than a copy of it takes. */
  addBytes(bytes: Buffer): Blob {
    const blob = { digest: sha256(bytes), size: bytes.length }
    if (this.has(blob)) return blob
    const temporary = this.freePath()
    writeFileSync(temporary, bytes)
    this.adopt(temporary, blob)
    return blob
  }

  /** Moves in a file whose digest the caller has checked. */
  adopt(temporary: string, { digest }: Blob): void {
    chmodSync(temporary, 0o755)
    seal(temporary)
    if (succeeds(() => renameSync(temporary, this.path(digest)))) return
    makeDir(dirname(this.path(digest)))
    os.replaceFile(temporary, this.path(digest))
  }

  /** Whether a blob is present and undamaged; a damaged one is removed. `thorough` hashes it even if it is sealed. */
  has({ digest, size }: Blob, thorough = false): boolean {
    const path = this.path(digest)
    const stats = statOf(path)
    if (!stats) return false
    if (!thorough && isSealed(stats, { size })) return true
    try {
      if (stats.isFile() && digestFile(path) === digest) {
        seal(path)
        return stats.size === size
      }
    } catch (error) {
      if (errno(error) === 'ENOENT') return false
    }
    this.remove(digest)
    return false
  }

  /** Makes a blob readable at `path`, where trimming cannot take it away. Only tpkg's own children may see that path. */
  link({ digest }: Blob, path: string): void {
    linkFile(this.path(digest), path)
  }

  /** Like `link`, but keeps a sealed link that is there. `wasLinked` skips the inode check. Returns false if the blob is lost. */
  relink(blob: Blob, path: string, wasLinked: boolean): boolean {
    const own = statOf(path)
    if (own && isSealed(own, blob) && (wasLinked || own.ino === statOf(this.path(blob.digest))?.ino)) return true
    if (!this.has(blob)) return false
    this.link(blob, path)
    return true
  }

  remove(digest: Digest): void {
    remove(this.path(digest))
  }
}

/** Gives a file the `SEAL` mtime. Call it just after taking the file's digest. */
export function seal(path: string): void {
  utimesSync(path, SEAL, SEAL)
}

export function isSealed(stats: Stats | undefined, { size }: Pick<Blob, 'size'>): boolean {
  return stats?.size === size && stats.mtimeMs === SEAL * 1000
}

export function linkFile(file: string, path: string): void {
  try {
    linkOrCopy(file, path)
  } catch (error) {
    if (errno(error) === 'EEXIST') os.removeFile(path)
    else if (errno(error) === 'ENOENT' && statOf(file)) makeDir(dirname(path))
    else throw errno(error) === 'ENOENT' ? new StoreMiss() : error
    linkFile(file, path)
  }
}

function linkOrCopy(from: string, to: string): void {
  try {
    os.hardLink(from, to)
  } catch (error) {
    if (['EEXIST', 'ENOENT'].includes(errno(error) ?? '')) throw error
    copyFileSync(from, to, CLONE)
  }
}
