import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { errno } from '../../base/errors'
import { isText, shaped } from '../../base/shapes'
import { shortHash } from '../../files/hash'
import type { Release } from '../../files/lock'
import { isWithin } from '../../files/paths'
import { entriesOf, readJson, statOf, walk } from '../../files/status'
import { makeDir, randomName, remove } from '../../files/write'
import { basename, dirname, join, resolve } from '../../os/path'
import type { Trace } from '../../toolchain/trace-log'
import type { CompileUnit } from '../../unit/unit'
import type { DirectoryStore } from '../../workcache/directories'
import { KEY_FORMAT } from '../../workcache/inputs'
import { CACHE_DIRS } from '../../workcache/settings'
import type { Sandbox } from '../confine/sandbox'
import type { Message } from '../report/diagnostics'
import { parseDepInfo } from './dep-info'

const ENDED = 'ended'
const METADATA = 'metadata.rmeta'

/** What the marker of an ended run says. `options` is the digest from `portableOptions`, if the state may be copied. */
interface Ending {
  out: string
  options?: string
}

const isEnding = shaped<Ending>({ out: (it): it is string => isText(it) && /^out-[0-9a-f]{16}$/.test(it) })

/** A state that nothing has written to since rustc last ended. */
export interface EndedState extends Ending {
  /** The directory that rustc is given. */
  dir: string
  size: number
  endedAt: number
}

/** The state in a cache directory, if it may be used. */
export function endedState(top: string): EndedState | undefined {
  // Listing a directory that is not there would cost each unit of a first build an exception.
  for (const { name } of statOf(top) ? entriesOf(top) : []) {
    const marker = join(top, name, ENDED)
    const [endedAt, ending] = [statOf(marker)?.mtimeMs, readJson(marker)]
    if (endedAt === undefined || !isEnding(ending)) continue
    const files = [...walk(top)].map(({ stats }) => stats).filter((stats) => stats.isFile())
    if (files.some(({ mtimeMs }) => mtimeMs > endedAt)) return undefined
    return { ...ending, endedAt, dir: join(top, name, 'state'), size: files.reduce((sum, { size }) => sum + size, 0) }
  }
  return undefined
}

/**
 * rustc's incremental state for one unit in one checkout. rustc copies from it without checking, so damage there would
 * pass into a stored result. State that anything has written to since rustc last ended is therefore thrown away.
 */
export class IncrementalState {
  readonly dir: string
  /** Where the linker may list what it read. */
  readonly linkerList: string
  /** The state that an earlier run has left, if it is usable. */
  readonly earlier: EndedState | undefined
  private out: string | undefined
  private readonly marker: string

  private constructor(
    private readonly directories: DirectoryStore,
    readonly cacheName: string,
    private readonly unlock: Release,
  ) {
    const top = directories.use(cacheName)
    this.earlier = endedState(top)
    if (!this.earlier && statOf(top)) directories.discard(cacheName)
    if (!this.earlier) directories.claim(cacheName)
    // After a kill, the old rustc may still be writing; a new generation shares no path with it.
    const base = this.earlier ? dirname(this.earlier.dir) : makeDir(join(top, randomName()))
    this.marker = join(base, ENDED)
    this.dir = join(base, 'state')
    this.linkerList = join(base, 'linker-inputs')
    if (this.earlier) for (const file of [this.marker, this.linkerList]) rmSync(file, { force: true })
  }

  /** `undefined` if another build is using it. */
  static open(
    directories: DirectoryStore,
    { pkg, id }: CompileUnit,
    { rights = [] }: Sandbox,
  ): IncrementalState | undefined {
    // State that was kept under older rules may hold code which these would have dropped.
    const cacheName = `${CACHE_DIRS.incremental}/${shortHash([KEY_FORMAT, pkg.anchor, id, ...rights])}`
    const unlock = directories.tryLock(cacheName)
    try {
      return unlock && new IncrementalState(directories, cacheName, unlock)
    } catch (error) {
      unlock?.()
      throw error
    }
  }

  /**
   * Makes the output directory, which lasts until `close`. rustc generates all code again if that moves, so it is the one
   * that the state was made with. One that exists is in use by a copy of the state or by a killed run, and is given up.
   */
  takeOutDir(madeWith = this.earlier): string {
    for (let name = madeWith?.out ?? `out-${randomName()}`; ; name = `out-${randomName()}`) {
      const dir = this.directories.use(`${CACHE_DIRS.incremental}/${name}`)
      try {
        mkdirSync(dir)
        return (this.out = dir)
      } catch (error) {
        if (errno(error) !== 'EEXIST') throw error
      }
    }
  }

  /**
   * Call this whenever a rustc that may generate code has ended, in any way. It drops the state if the code generator read a
   * file that the dep-info omits, as with `.incbin`, since rustc would reuse that code without reading the file again.
   */
  dropUnsafeCode(trace: Trace, anchor: string): void {
    const read = dataReadByToolchain(trace, anchor)
    const { out } = this
    const depFile = out !== undefined && read.length > 0 && entriesOf(out).find(({ name }) => name.endsWith('.d'))
    // rustc writes the dep-info before it generates any code, so without one there is nothing to drop.
    if (!depFile) return
    const { files } = parseDepInfo(readFileSync(join(out, depFile.name), 'utf8'))
    const listed = new Set(files.map((path) => resolve(anchor, path)))
    if (read.some((path) => !listed.has(path))) remove(this.dir)
  }

  /** Call this when rustc has ended, in any way, and its outputs have been stored. */
  close(keep: boolean, options: string | undefined): void {
    try {
      const { out, marker } = this
      if (out !== undefined) remove(out)
      if (!keep || out === undefined || !statOf(dirname(marker))) return this.directories.drop(this.cacheName)
      dropMetadata(this.dir)
      writeFileSync(marker, JSON.stringify({ out: basename(out), options } satisfies Ending))
      // The size before this run serves as an estimate of the size afterwards.
      this.directories.measure(this.cacheName, this.earlier?.size)
    } finally {
      this.unlock()
    }
  }
}

/**
 * rustc reuses the metadata in its state after an edit that changes no code and moves none, as of a word in a comment. That
 * metadata has the file's earlier digest, so diagnostics in dependents would no longer quote the file.
 */
function dropMetadata(state: string): void {
  for (const crate of entriesOf(state))
    for (const { name, type } of entriesOf(join(state, crate.name)))
      if (type === 'dir') remove(join(state, crate.name, name, METADATA))
}

/** Whether a message is rustc's warning that it cannot delete what `dropMetadata` has deleted already. */
export function missesMetadata({ level, located, line }: Message): boolean {
  return level === 'warning' && !located && line.includes('-working') && line.includes(METADATA)
}

/** The project's files that rustc itself read, other than libraries and Rust sources. */
function dataReadByToolchain({ paths }: Trace, anchor: string): string[] {
  return [...paths]
    .filter(([path, { events, actors }]) => isWithin(path, anchor) && events.has('content') && actors.has('toolchain'))
    .map(([path]) => path)
    .filter((path) => !/\.(rs|a|so[.\d]*|o|rlib|rmeta)$/.test(path))
}
