import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { shortHash } from '../../files/hash'
import type { Release } from '../../files/lock'
import { isWithin } from '../../files/paths'
import { entriesOf, statOf, walk } from '../../files/status'
import { makeDir, randomName, remove } from '../../files/write'
import type { Trace } from '../../toolchain/trace-log'
import type { CompileUnit } from '../../unit/unit'
import type { DirectoryStore } from '../../workcache/directories'
import { KEY_FORMAT } from '../../workcache/inputs'
import { CACHE_DIRS } from '../../workcache/settings'
import { parseDepInfo } from './dep-info'

const ENDED = 'ended'

/**
 * rustc's incremental state for one unit in one checkout. rustc copies from it without checking, so damage there would
 * pass into a stored result. State that anything has written to since rustc last ended is therefore thrown away.
 */
export class IncrementalState {
  readonly dir: string
  /** rustc generates all code again if its output directory moves, so that is kept with the state. */
  readonly outDir: string
  /** Where the linker may list what it read. */
  readonly linkerList: string
  /** Whether there was usable state from an earlier run. */
  readonly reused: boolean
  private readonly marker: string
  /** The state's size before this run, which serves as an estimate of its size afterwards. */
  private readonly size: number | undefined

  private constructor(
    private readonly directories: DirectoryStore,
    private readonly cacheName: string,
    private readonly unlock: Release,
  ) {
    const top = directories.use(cacheName)
    const exists = statOf(top) !== undefined
    // Listing a directory that is not there would cost each unit of a first build an exception.
    const generations = (exists ? entriesOf(top) : []).map(({ name }) => ({
      name,
      ended: statOf(join(top, name, ENDED))?.mtimeMs,
    }))
    const { name: generation, ended } = generations.find((it) => it.ended !== undefined) ?? {}
    const files = ended === undefined ? [] : [...walk(top)].map(({ stats }) => stats).filter((stats) => stats.isFile())
    this.reused = ended !== undefined && !files.some(({ mtimeMs }) => mtimeMs > ended)
    this.size = this.reused ? files.reduce((sum, { size }) => sum + size, 0) : undefined
    if (!this.reused && exists) directories.discard(cacheName)
    if (!this.reused) directories.claim(cacheName)
    // After a kill, the old rustc may still be writing; a new generation shares no path with it.
    const base = join(top, (this.reused && generation) || randomName())
    this.marker = join(base, ENDED)
    this.dir = join(base, 'state')
    this.outDir = makeDir(join(base, 'out'))
    this.linkerList = join(base, 'linker-inputs')
    if (this.reused) for (const file of [this.marker, this.linkerList]) rmSync(file, { force: true })
  }

  /** `undefined` if another build is using it. */
  static open(directories: DirectoryStore, { pkg, id }: CompileUnit): IncrementalState | undefined {
    // State that was kept under older rules may hold code which these would have dropped.
    const cacheName = `${CACHE_DIRS.incremental}/${shortHash([KEY_FORMAT, pkg.anchor, id])}`
    const unlock = directories.tryLock(cacheName)
    try {
      return unlock && new IncrementalState(directories, cacheName, unlock)
    } catch (error) {
      unlock?.()
      throw error
    }
  }

  /**
   * Call this whenever a rustc that may generate code has ended, in any way. It drops the state if the code generator read a
   * file that the dep-info omits, as with `.incbin`, since rustc would reuse that code without reading the file again.
   */
  dropUnsafeCode(trace: Trace, anchor: string): void {
    const read = dataReadByToolchain(trace, anchor)
    const depFile = read.length > 0 && entriesOf(this.outDir).find(({ name }) => name.endsWith('.d'))
    // rustc writes the dep-info before it generates any code, so without one there is nothing to drop.
    if (!depFile) return
    const { files } = parseDepInfo(readFileSync(join(this.outDir, depFile.name), 'utf8'))
    const listed = new Set(files.map((path) => resolve(anchor, path)))
    if (read.some((path) => !listed.has(path))) remove(this.dir)
  }

  /** Call this when rustc has ended, in any way, and its outputs have been stored. */
  close(keep: boolean): void {
    try {
      if (!keep || !statOf(this.outDir)) return this.directories.drop(this.cacheName)
      for (const { name } of entriesOf(this.outDir)) remove(join(this.outDir, name))
      writeFileSync(this.marker, '.')
      this.directories.measure(this.cacheName, this.size)
    } finally {
      this.unlock()
    }
  }
}

/** The project's files that rustc itself read, other than libraries and Rust sources. */
function dataReadByToolchain({ paths }: Trace, anchor: string): string[] {
  return [...paths]
    .filter(([path, { events, actors }]) => isWithin(path, anchor) && events.has('content') && actors.has('toolchain'))
    .map(([path]) => path)
    .filter((path) => !/\.(rs|a|so[.\d]*|o|rlib|rmeta)$/.test(path))
}
