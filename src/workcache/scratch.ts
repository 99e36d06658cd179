import { accessSync, appendFileSync, chmodSync, closeSync, constants, openSync, readFileSync } from 'node:fs'
import { TpkgError } from '../base/errors'
import { shortHash } from '../files/hash'
import { NO_LOCKS, tryLock, type Release } from '../files/lock'
import { entriesOf, statOf } from '../files/status'
import { makeDir, randomName, remove } from '../files/write'
import { os } from '../os'
import { join } from '../os/path'
import { Bucket } from './settings'

const DAY_MS = 24 * 3600 * 1000

/** What a sweep found of other processes. */
export interface Sweep {
  /** The cache directories that living ones use. */
  pins: Set<string>
  anyAlive: boolean
  /** One was killed, and may have left files that the database does not know of. */
  anyKilled: boolean
}

/** A directory that lasts as long as its process does. Its lock tells others that the process is alive. */
export class Scratch {
  readonly dir: string
  private readonly release: Release | undefined
  /** The stable directories to keep on release, for a build that resumes. They hold only links to stored files. */
  readonly lasting = new Set<string>()
  private readonly borrowed: Release[] = []
  private readonly descriptors: number[] = []
  private made = 0

  private readonly parent: string

  constructor(private readonly cacheDir: string) {
    this.parent = join(cacheDir, Bucket.Scratch)
    this.dir = makeDir(join(this.parent, randomName()))
    const alive = join(this.dir, 'alive')
    this.release = tryLock(alive)
    const problem = this.release ? whyNotRunnable(alive) : NO_LOCKS
    if (problem === undefined) return
    this.close()
    throw new TpkgError('io', `\`${cacheDir}\` ${problem}`, {
      hint: 'set TPKG_CACHE_DIR to a directory on a local disk',
    })
  }

  /** A new empty directory. */
  next(): string {
    return makeDir(this.freePath())
  }

  /** A path at which there is nothing yet. */
  freePath(): string {
    return join(this.dir, String(this.made++))
  }

  /** A descriptor of a file, which stays open for as long as this directory lasts. */
  open(file: string): number {
    const descriptor = openSync(file, 'r')
    this.descriptors.push(descriptor)
    return descriptor
  }

  /**
   * Borrows a directory whose path is the same each time for `name`, unless another process holds it.
   * It is emptied first, unless `asItIs` is set.
   */
  stableDir(name: string, asItIs: boolean): string {
    for (let n = 0; ; n++) {
      const own = `${shortHash(name)}-${n}`
      const release = this.borrow(own)
      if (!release) continue
      this.borrowed.push(release)
      const dir = join(this.cacheDir, Bucket.Stable, own)
      if (!asItIs) remove(dir)
      return makeDir(dir)
    }
  }

  /** Releases the stable directories, so that others can have their paths. */
  releaseStableDirs(): void {
    for (const release of this.borrowed.splice(0)) release()
  }

  private borrow(name: string): Release | undefined {
    const unlock = tryLock(join(this.cacheDir, Bucket.Locks, `${Bucket.Stable}-${name}`))
    const release = (): void => {
      try {
        const dir = join(this.cacheDir, Bucket.Stable, name)
        if (!this.lasting.has(dir)) remove(dir)
      } finally {
        unlock?.()
      }
    }
    return unlock && release
  }

  /** Asks trimming, in any process, to spare a cache directory while this one lives. */
  pin(cacheName: string): void {
    appendFileSync(join(this.dir, 'pins'), `${cacheName}\n`)
  }

  /** Removes the unused stable directories, or only the `old` ones. Their hard links would keep trimmed files on the disk. */
  dropStableDirs(which: 'all' | 'old'): void {
    if (which === 'all') this.lasting.clear()
    const top = join(this.cacheDir, Bucket.Stable)
    const isOld = (name: string): boolean => Date.now() - (statOf(join(top, name))?.mtimeMs ?? 0) > DAY_MS
    for (const { name } of entriesOf(top))
      if (/^[0-9a-f]{16}-\d+$/.test(name) && (which === 'all' || isOld(name))) this.borrow(name)?.()
  }

  /** Removes the directories of dead processes, and collects the pins of living ones. Names that are not tpkg's are left alone. */
  sweep(): Sweep {
    const found: Sweep = { pins: new Set(), anyAlive: false, anyKilled: false }
    for (const { name } of entriesOf(this.parent)) {
      const path = join(this.parent, name)
      const program = /^program-(\d+)$/.exec(name)?.[1]
      if (path === this.dir || (!program && !/^[0-9a-f]{16}$/.test(name))) continue
      try {
        const alive = program ? os.isAlive(Number(program)) : isHeld(path)
        found[alive ? 'anyAlive' : 'anyKilled'] ||= !program
        if (!alive) remove(path)
        else
          for (const pin of readFileSync(program ? path : join(path, 'pins'), 'utf8').split('\n')) found.pins.add(pin)
      } catch {
        // The directory has no pins, or its owner or another sweep is removing it.
      }
    }
    return found
  }

  close(): void {
    for (const descriptor of this.descriptors.splice(0)) closeSync(descriptor)
    this.releaseStableDirs()
    this.release?.()
    remove(this.dir)
  }
}

/** Whether a scratch directory's process is alive. A very new directory counts as held, since it may not be locked yet. */
function isHeld(dir: string): boolean {
  if (Date.now() - (statOf(dir)?.mtimeMs ?? Date.now()) < 2000) return true
  const release = tryLock(join(dir, 'alive'))
  release?.()
  return release === undefined
}

/** Detects a `noexec` cache, from which scripts, macros and tests could not run. `file` is any of this process's files there. */
function whyNotRunnable(file: string): string | undefined {
  try {
    chmodSync(file, 0o700)
    accessSync(file, constants.X_OK)
    return undefined
  } catch {
    return 'is on a file system that is mounted `noexec`'
  }
}
