import { appendFileSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { entriesOf, statOf } from '../system/facts'
import { makeDir, randomName, remove } from '../system/files'
import { tryLock, type Release } from '../system/lock'

/** A directory that lasts as long as its process does. Its lock tells others that the process is alive. */
export class Scratch {
  readonly dir: string
  private readonly release: Release | undefined
  private made = 0

  constructor(private readonly parent: string) {
    this.dir = makeDir(join(parent, randomName()))
    this.release = tryLock(join(this.dir, 'alive'))
  }

  /** A new empty directory. */
  next(): string {
    return makeDir(join(this.dir, String(this.made++)))
  }

  /** Asks trimming, in any process, to spare a shelf while this one lives. */
  pin(shelf: string): void {
    appendFileSync(join(this.dir, 'pins'), `${shelf}\n`)
  }

  /** Removes what dead processes left, and returns the pins of the living, this one aside. */
  sweep(): Set<string> {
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
    this.release?.()
    remove(this.dir)
  }
}
