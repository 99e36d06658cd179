import { accessSync, appendFileSync, chmodSync, closeSync, constants, openSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { TpkgError } from '../system/errors'
import { entriesOf, statOf } from '../system/facts'
import { isAlive, makeDir, randomName, remove } from '../system/files'
import { shortHash } from '../system/hash'
import { NO_LOCKS, tryLock, type Release } from '../system/lock'
import { SCRATCH } from './settings'

const STABLE_DIRS = 'held'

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
  private readonly borrowed: Release[] = []
  private readonly descriptors: number[] = []
  private made = 0

  private readonly parent: string

  constructor(private readonly cacheDir: string) {
    this.parent = join(cacheDir, SCRATCH)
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

  /** An empty directory that has the same path whenever `name` is asked for, unless another process has that one. */
  stableDir(name: string): string {
    for (let n = 0; ; n++) {
      const own = `${shortHash(name)}-${n}`
      const dir = join(this.cacheDir, STABLE_DIRS, own)
      const release = this.borrow(own)
      if (!release) continue
      this.borrowed.push(release)
      remove(dir)
      return makeDir(dir)
    }
  }

  /** Removes the stable directories, so that others can have their paths. */
  releaseStableDirs(): void {
    for (const release of this.borrowed.splice(0)) release()
  }

  private borrow(name: string): Release | undefined {
    const unlock = tryLock(join(this.cacheDir, 'locks', `${STABLE_DIRS}-${name}`))
    const release = (): void => {
      try {
        remove(join(this.cacheDir, STABLE_DIRS, name))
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

  /** Removes what dead processes left. Names that tpkg does not give are someone else's, and stay. */
  sweep(): Sweep {
    for (const { name } of entriesOf(join(this.cacheDir, STABLE_DIRS)))
      if (/^[0-9a-f]{16}-\d+$/.test(name)) this.borrow(name)?.()
    const found: Sweep = { pins: new Set(), anyAlive: false, anyKilled: false }
    for (const { name } of entriesOf(this.parent)) {
      const path = join(this.parent, name)
      const replay = /^replay-(\d+)$/.exec(name)?.[1]
      if (path === this.dir || (!replay && !/^[0-9a-f]{16}$/.test(name))) continue
      try {
        const alive = replay ? isAlive(Number(replay)) : isHeld(path)
        found[alive ? 'anyAlive' : 'anyKilled'] ||= !replay
        if (!alive) remove(path)
        else for (const pin of readFileSync(replay ? path : join(path, 'pins'), 'utf8').split('\n')) found.pins.add(pin)
      } catch {
        // It has no pins, or its owner or another sweep is removing it.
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

/** A directory that has only just been made may not be locked yet. */
function isHeld(dir: string): boolean {
  if (Date.now() - (statOf(dir)?.mtimeMs ?? Date.now()) < 2000) return true
  const release = tryLock(join(dir, 'alive'))
  release?.()
  return release === undefined
}

/** Scripts, macros and tests run from the cache. `file` is any file of this process's own there. */
function whyNotRunnable(file: string): string | undefined {
  try {
    chmodSync(file, 0o700)
    accessSync(file, constants.X_OK)
    return undefined
  } catch {
    return 'is on a file system that is mounted `noexec`'
  }
}
