import { appendFileSync, closeSync, openSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { entriesOf, statOf } from '../system/facts'
import { makeDir, randomName, remove } from '../system/files'
import { shortHash } from '../system/hash'
import { tryLock, type Release } from '../system/lock'

const STABLE_DIRS = 'held'

/** A directory that lasts as long as its process does. Its lock tells others that the process is alive. */
export class Scratch {
  readonly dir: string
  private readonly release: Release | undefined
  private readonly borrowed: Release[] = []
  private readonly descriptors: number[] = []
  private made = 0

  private readonly parent: string

  constructor(private readonly cacheDir: string) {
    this.parent = join(cacheDir, 'tmp')
    this.dir = makeDir(join(this.parent, randomName()))
    this.release = tryLock(join(this.dir, 'alive'))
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

  /** Removes what dead processes left, and returns the pins of the living, this one aside. */
  sweep(): Set<string> {
    for (const { name } of entriesOf(join(this.cacheDir, STABLE_DIRS))) this.borrow(name)?.()
    const pins = new Set<string>()
    for (const { name } of entriesOf(this.parent)) {
      const dir = join(this.parent, name)
      if (dir === this.dir) continue
      try {
        // One that has only just been made may not be locked yet.
        const young = Date.now() - (statOf(dir)?.mtimeMs ?? Date.now()) < 2000
        const release = young ? undefined : tryLock(join(dir, 'alive'))
        release?.()
        if (release) remove(dir)
        else for (const pin of readFileSync(join(dir, 'pins'), 'utf8').split('\n')) pins.add(pin)
      } catch {
        // It has no pins, or its owner or another sweep is removing it.
      }
    }
    return pins
  }

  close(): void {
    for (const descriptor of this.descriptors.splice(0)) closeSync(descriptor)
    this.releaseStableDirs()
    this.release?.()
    remove(this.dir)
  }
}
