/** Stores the files of one run of rustc, each as soon as it is finished. */
import { constants, rmSync } from 'node:fs'
import { readFile, writeFile } from 'node:fs/promises'
import { remembered } from '../../base/memo'
import { LARGE_FILE, statOf } from '../../files/status'
import { cloneFile, sweepTemporaries, temporaryBeside } from '../../files/write'
import { basename, join } from '../../os/path'
import { storedName } from '../../unit/file-names'
import { isRustLibrary } from '../../unit/unit'
import type { Recorder } from '../../workcache/recorder'
import type { FileOutput } from '../../workcache/results'
import type { Prepared } from './prepared'

export class Outputs {
  private readonly stored = new Map<string, Promise<FileOutput>>()

  constructor(
    private readonly prepared: Prepared,
    private readonly recorder: Recorder,
    private readonly dir: string,
    private readonly isIncremental: boolean,
    private readonly onMetadata: (metadata: FileOutput) => void,
  ) {}

  /** Starts storing a file that rustc has reported as finished, while rustc is still running. */
  announce(name: string): void {
    const { unit, isCompilerItself, sandbox } = this.prepared
    if (unit.emit !== 'link' || name.endsWith('.d') || !this.accepts(name)) return
    if (name.endsWith('.rmeta') && isRustLibrary(unit))
      (sandbox.rights ? this.storeCopy(name) : this.store(name)).then(this.onMetadata).catch(() => undefined)
    else if (isCompilerItself && !sandbox.rights) this.store(name).catch(() => undefined)
  }

  /** Outputs go where other processes look for libraries, so a confined macro must not be able to choose their names. */
  accepts(name: string): boolean {
    const { unit, sandbox } = this.prepared
    return !sandbox.rights || storedName(unit, name).includes(`-${unit.id}`)
  }

  /** For a file that a confined process can still change, or replace with a link to what it may not read. */
  private storeCopy(name: string): Promise<FileOutput> {
    return remembered(this.stored, name, async () => {
      const copy = this.prepared.build.session.cache.scratch.freePath()
      const flag = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK
      await writeFile(copy, await readFile(join(this.dir, name), { flag }))
      return this.recorder.output(storedName(this.prepared.unit, name), copy)
    })
  }

  store(name: string): Promise<FileOutput> {
    return remembered(this.stored, name, async () => {
      const path = join(this.dir, name)
      // rustc links the metadata into its incremental state, which must share nothing with the store.
      const isShared = this.isIncremental && (name.endsWith('.rmeta') || (statOf(path)?.nlink ?? 0) > 1)
      const storing = this.recorder.output(storedName(this.prepared.unit, name), path, isShared)
      await Promise.allSettled([storing, this.copyAhead(name)])
      return storing
    })
  }

  /** Resolves when nothing is being stored any more. */
  settled(): Promise<unknown> {
    return Promise.allSettled(this.stored.values())
  }

  /** Copies a large file towards its place in `build/` on another thread, while this one hashes and searches it. */
  private async copyAhead(name: string): Promise<void> {
    const { unit, copies } = this.prepared
    const path = join(this.dir, name)
    if (!unit.place || name.endsWith('.rmeta') || (statOf(path)?.size ?? 0) < LARGE_FILE || !statOf(unit.place.dir))
      return
    sweepTemporaries(unit.place.dir)
    const copy = temporaryBeside(join(unit.place.dir, basename(name)))
    copies.set(storedName(unit, name), copy)
    await cloneFile(path, copy).catch(() => rmSync(copy, { force: true }))
  }
}
