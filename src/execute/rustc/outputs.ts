/** Stores the files of one run of rustc, each as soon as it is finished. */
import { rmSync } from 'node:fs'
import { basename, join } from 'node:path'
// eslint-disable-next-line no-restricted-syntax -- It looks at what rustc has just written.
import { LARGE_FILE, statOf } from '../../system/facts'
import { cloneFile, sweepTemporaries, temporaryBeside } from '../../system/files'
import { remembered } from '../../system/memo'
import { compareText } from '../../system/text'
import { isRustLibrary } from '../../unit/unit'
import type { Recorder } from '../../workcache/recorder'
import type { FileOutput } from '../../workcache/results'
import type { Part } from '../artifacts'
import type { Prepared } from './prepared'

export class Outputs {
  private readonly stored = new Map<string, Promise<FileOutput>>()

  constructor(
    private readonly prepared: Prepared,
    private readonly recorder: Recorder,
    private readonly dir: string,
    private readonly isIncremental: boolean,
    private readonly onStored: (part: Part, files: FileOutput[]) => void,
  ) {}

  /** For a file that rustc, which is still running, says it has finished. */
  announce(name: string): void {
    const { unit, isCompilerItself } = this.prepared
    if (unit.emit !== 'link' || name.endsWith('.d')) return
    if (name.endsWith('.rmeta') && isRustLibrary(unit))
      this.store(name)
        .then((metadata) => this.onStored('metadata', [metadata]))
        .catch(() => undefined)
    else if (isCompilerItself) this.store(name).catch(() => undefined)
  }

  /** For a rustc that has succeeded and left these files. What links a large library starts before that is searched and placed. */
  async announceCode(names: string[]): Promise<void> {
    const { unit } = this.prepared
    if (unit.emit !== 'link' || !isRustLibrary(unit) || !names.some((name) => this.isLarge(name))) return
    this.onStored('code', await Promise.all(names.toSorted(compareText).map((name) => this.store(name))))
    // A dependent asks for a job slot in one turn of the event loop, and starts its process in the next.
    for (let turns = 2; turns > 0; turns--) await new Promise(setImmediate)
  }

  store(name: string): Promise<FileOutput> {
    return remembered(this.stored, name, async () => {
      const path = join(this.dir, name)
      // rustc links the metadata into its incremental state, which must share nothing with the store.
      const storing = this.recorder.output(name, path, this.isIncremental && name.endsWith('.rmeta'))
      await Promise.allSettled([storing, this.copyAhead(name)])
      return storing
    })
  }

  /** Resolves when nothing is being stored any more. */
  settled(): Promise<unknown> {
    return Promise.allSettled(this.stored.values())
  }

  private isLarge(name: string): boolean {
    return (statOf(join(this.dir, name))?.size ?? 0) >= LARGE_FILE
  }

  /** A large file that the user will get is copied on another thread, while this one hashes and searches it. */
  private async copyAhead(name: string): Promise<void> {
    const { unit, copies } = this.prepared
    const path = join(this.dir, name)
    if (!unit.place || name.endsWith('.rmeta') || !this.isLarge(name) || !statOf(unit.place.dir)) return
    sweepTemporaries(unit.place.dir)
    const copy = temporaryBeside(join(unit.place.dir, basename(name)))
    copies.set(name, copy)
    await cloneFile(path, copy).catch(() => rmSync(copy, { force: true }))
  }
}
