/** Turns the trace of a run of rustc, rustdoc or a script into the inputs of its result. */
import type { Stats } from 'node:fs'
import { basename, delimiter, dirname, isAbsolute, join, normalize } from 'node:path'
import { remembered } from '../../base/memo'
import { ancestors, isSystemPath, isWithin, parentOf } from '../../files/paths'
import { lstatOf, realpathOf, statOf } from '../../files/status'
import { findProgram } from '../../inputs/lookup'
import type { Reader } from '../../inputs/reader'
import {
  CHANGES,
  isByToolchain,
  isChange,
  isGarbled,
  NOT_UTF8,
  type Access,
  type Trace,
} from '../../toolchain/trace-log'
import type { Unit } from '../../unit/unit'
import type { Recorder } from '../../workcache/recorder'
import type { Roots } from '../../workcache/roots'
import type { BuildContext } from '../artifacts'
import { dependOnEmbeddedPaths, isForeign } from './portability'
import { Places, type Place } from './traced-places'
import { bulkReaderIn, variablesRead } from './traced-variables'

export interface TracedWork {
  build: BuildContext
  unit: Unit
  roots: Roots
  recorder: Recorder
  /** The variables that the work's key or dep-info already covers. */
  accounted: Set<string>
  /** Where the work writes its outputs, if that is not in the cache's scratch space. */
  ownDir?: string
  /** A tree of links that stands for the root of the file system. */
  mirror?: string
  /** Whether a file that the work only called `stat` on counts by its content, since the work may compare datestamps. */
  mayCompareDates?: boolean
}

export interface Observation {
  /** Why not everything was seen, as words that can follow "because". */
  gap: string | undefined
  /** A program that may have read any variable. */
  bulkReader: string | undefined
  /** The paths that the work changed outside its own directory. */
  written: Set<string>
  /** The variables that were recorded as inputs. */
  variables: string[]
}

const GIT_INDEX = /\/\.git\/(.*\/)?index$/
const LARGEST_SETTINGS_FILE = 1 << 20

export function recordTrace(work: TracedWork, trace: Trace): Observation {
  return new TraceRecorder(work, trace).record()
}

class TraceRecorder {
  private readonly places: Places
  private readonly bystander: Reader
  private readonly written = new Set<string>()
  /** The accesses that have been recorded, to skip repeats. Most of a linker's reduce to the same few paths. */
  private readonly looks = new Set<string>()
  private readonly realDirs = new Map<string, string | undefined>()
  private readonly programs = new Map<string, string | undefined>()
  private readonly variables: string[]
  private readonly searchPath: string[]
  /** Directories that came from a variable or a program's location, and so were not derived from the package's path. */
  private readonly toolDirs: string[]
  private readonly realDir: string
  /** The directories above the package, each with a slash at its end. */
  private readonly above: string[]
  private readonly comparesDates: boolean
  private gap: string | undefined

  constructor(
    private readonly work: TracedWork,
    private readonly trace: Trace,
  ) {
    const { build, unit, roots, accounted, ownDir } = work
    this.gap = trace.gap
    this.bystander = build.session.reader.bystander()
    this.places = new Places(build, roots, ownDir)
    this.realDir = realpathOf(unit.pkg.dir)
    this.above = ancestors(dirname(unit.pkg.anchor)).map((dir) => join(dir, '/'))
    this.variables = variablesRead(trace, (name) => (accounted.has(name) ? undefined : { value: this.valueOf(name) }))
    this.searchPath = (this.valueOf('PATH') ?? '').split(delimiter).filter(isAbsolute).map(withoutEndSlash)
    const values = this.variables.flatMap((name) => this.valueOf(name)?.split(delimiter) ?? [])
    const prefixes = [...trace.programs].map((program) => dirname(dirname(program)))
    this.toolDirs = [...values, ...prefixes].filter((dir) => isAbsolute(dir) && !isWithin(unit.pkg.anchor, dir))
    // git calls a file unchanged when its datestamps are those in the index, without reading it.
    this.comparesDates = work.mayCompareDates === true || [...trace.paths.keys()].some((path) => GIT_INDEX.test(path))
  }

  record(): Observation {
    const { recorder, unit } = this.work
    const accesses = [...this.trace.paths].map(([traced, access]) => {
      const path = this.respelled(traced)
      return { path, access, place: this.places.of(path, access) }
    })
    const changes = accesses.filter(({ path, access, place }) => place !== 'covered' && this.hasChanged(path, access))
    for (const { path, access, place } of changes) this.recordChange(path, access, place)
    const usedToolState = this.gap !== this.trace.gap
    const changed = new Set(changes.map(({ path }) => path))
    for (const { path, access, place } of accesses) {
      if (isGarbled(path)) {
        const isOwnTemporary = place === 'temporary' && ancestors(path).some((at) => changed.has(at))
        if (!isOwnTemporary) this.gap ??= NOT_UTF8
        continue
      }
      if (place === 'covered' || (place === 'toolState' && usedToolState)) continue
      if (place === 'kernel') this.gap ??= `it read ${path}`
      else if (place === 'own' || changed.has(path)) this.followOwnLink(path, access)
      else if (place === 'scriptOutput' && this.isAccountedOutput(path)) continue
      else if (!this.wasMovedOrRemoved(path, access, place, changed)) this.recordLook(path, access)
    }
    for (const name of this.variables) {
      recorder.env(name)
      if (this.valueOf(name)?.includes(unit.pkg.anchor)) recorder.dependOnPathOf('root')
    }
    return { gap: this.gap, bulkReader: bulkReaderIn(this.trace), written: this.written, variables: this.variables }
  }

  private valueOf(name: string): string | undefined {
    const { ambient } = this.work.build
    // The read is not recorded, since most variables turn out not to be inputs. `record` adds those that are.
    return name in ambient ? ambient[name] : this.bystander.env(name)
  }

  /** Maps a traced path to the one that tpkg knows. A process sees the package's real path, or a mirror of it. */
  private respelled(path: string): string {
    const { mirror, unit } = this.work
    if (mirror !== undefined && isWithin(path, mirror)) return path.slice(mirror.length) || '/'
    return isWithin(path, this.realDir) ? unit.pkg.dir + path.slice(this.realDir.length) : path
  }

  /** A file that was opened for writing and then left as it was, as a lock file is, has only been read. */
  private hasChanged(path: string, { events }: Access): boolean {
    if (!CHANGES.some((event) => events.has(event))) return false
    const onlyOpened = events.has('content') && CHANGES.every((event) => event === 'written' || !events.has(event))
    const stats = onlyOpened && [...events.keys()][0] !== 'written' ? lstatOf(path) : undefined
    return stats === undefined || stats.ctimeMs > this.work.recorder.startedAt - 1000
  }

  /** Records a write outside the work's own directory. The result is valid only while that path stays as it was left. */
  private recordChange(path: string, { events, actors }: Access, place: Place): void {
    const { build, unit, recorder, roots } = this.work
    if (place === 'own' || place === 'temporary' || place === 'kernel') return
    if (place === 'toolState' && !actors.has('ownCode')) {
      this.gap ??= `a program that it started keeps state in ${parentOf(path)}`
      return
    }
    this.written.add(path)
    const order = [...events.keys()].filter((event) => event === 'content' || isChange(event))
    const stats = lstatOf(path)
    const isLog = order.every((event) => event === 'appended')
    if (isLog ? !this.places.isInProject(path) : !stats && order[0] !== 'deleted') return
    if (isForeign(roots, path)) recorder.dependOnPathOf('root')
    if (isLog || (stats?.isDirectory() && !events.has('movedIn'))) recorder.path('fileType', path, true)
    else if (stats?.isDirectory()) recorder.tree(path, undefined, () => true)
    else recorder.content(path, true)
    // The work read the file and then changed it. What it read is lost, so the result can serve only this checkout.
    if (order[0] !== 'content' || GIT_INDEX.test(path)) return
    build.checkoutState.bind(unit, recorder)
    recorder.unstable ||= actors.has('toolchain') && actors.size > 1
  }

  /** Whether the work moved or removed a directory above `path`. If it read the file before that, the result is not stored. */
  private wasMovedOrRemoved(path: string, { events }: Access, place: Place, changed: Set<string>): boolean {
    if (changed.size === 0) return false
    const moves = ancestors(path)
      .filter((dir) => changed.has(dir))
      .flatMap((dir) => {
        const own = this.trace.paths.get(dir)?.events
        return [own?.get('movedIn'), own?.get('deleted')].filter((at) => at !== undefined)
      })
    const readAt = events.get('content') ?? Infinity
    this.work.recorder.unstable ||= place !== 'temporary' && moves.some((movedAt) => readAt < movedAt)
    return moves.length > 0
  }

  /** The work's own files are no inputs, but one may be a link to a file that is. */
  private followOwnLink(path: string, access: Access): void {
    if (!access.events.has('content') && !access.events.has('listing')) return
    const real = this.respelled(realpathOf(path))
    const place = real === path || this.written.has(real) ? 'own' : this.places.of(real, access)
    const looks = new Map([...access.events].filter(([event]) => event === 'content' || event === 'listing'))
    if (place === 'ordinary' || place === 'toolState')
      this.recordLook(real, { ...access, spellings: new Set([real]), events: looks })
  }

  private isAccountedOutput(path: string): boolean {
    return this.work.build.outDirs.files.has(path) || !lstatOf(path)
  }

  private recordLook(path: string, access: Access): void {
    const { recorder, unit } = this.work
    if (this.recordProgram(path) || this.recordSearchUpward(path)) return
    const isSettled = isSystemPath(path) || (!unit.pkg.local && !lstatOf(path))
    const spellings = [...access.spellings].map((it) =>
      isSettled ? this.shortened(this.respelled(it)) : this.respelled(it),
    )
    const manner = [...access.events.keys(), ...access.actors].join()
    for (const named of spellings) {
      if (this.looks.has(`${manner} ${named}`)) continue
      this.looks.add(`${manner} ${named}`)
      const seen = lstatOf(named)
      // The path has been removed, created or replaced since the work looked at it.
      if (seen ? !seen.isDirectory() && seen.ctimeMs > recorder.startedAt : !access.events.has('absent'))
        recorder.overtaken()
      this.limitToPlace(named, access)
      this.recordEvents(named, access, seen)
    }
  }

  private recordEvents(path: string, access: Access, own: Stats | undefined): void {
    const { events } = access
    const { recorder, unit, roots } = this.work
    const isLink = own?.isSymbolicLink()
    const stats = isLink ? statOf(path) : own
    const byToolchain = isByToolchain(access)
    if (isLink && events.has('link')) recorder.path('link', path)
    if (events.has('realpath') && !byToolchain && realpathOf(path) !== normalize(path)) recorder.path('realpath', path)
    if (stats?.isDirectory()) {
      // rustc lists its search paths only to find crates, which are in the key.
      if (events.has('listing') && !byToolchain) recorder.listing(path, this.wroteIn(path))
      else if (!byToolchain || !isSystemPath(path)) recorder.path('fileType', path)
    } else if (stats && !stats.isFile()) {
      if (events.has('content')) this.gap ??= `it read ${path}, which is no regular file`
    } else if (
      stats &&
      (events.has('content') || (events.has('size') && this.comparesDates && this.places.isInProject(path)))
    ) {
      recorder.content(path)
      // A settings file may hold this checkout's absolute path, and would then point here from any other checkout too.
      const mayGivePaths =
        unit.pkg.local && !byToolchain && events.has('content') && stats.size <= LARGEST_SETTINGS_FILE
      if (mayGivePaths && this.places.isInProject(path))
        dependOnEmbeddedPaths(recorder, roots, { path, size: stats.size }, { suspects: ['root'], strict: ['root'] })
    } else if (stats && events.has('size')) recorder.path('size', path)
    else recorder.path('fileType', path)
  }

  private wroteIn(dir: string): boolean {
    return [...this.written].some((path) => parentOf(path) === normalize(dir))
  }

  /** Records a lookup on `PATH` by the program that the name resolves to. Returns false if the path must be recorded too. */
  private recordProgram(path: string): boolean {
    if (!this.searchPath.includes(parentOf(path)) || this.places.isInProject(path)) return false
    this.work.recorder.program(basename(path))
    if (!lstatOf(path)) return true
    const found = remembered(this.programs, basename(path), () =>
      findProgram(this.work.build.session.reader, this.searchPath, basename(path)),
    )
    return found !== undefined && statOf(found)?.ino === statOf(path)?.ino
  }

  /** Records a failed search of every directory above the package in a portable form. Returns whether `path` was part of one. */
  private recordSearchUpward(path: string): boolean {
    const { anchor } = this.work.unit.pkg
    if (isWithin(path, anchor)) return false
    const { above } = this
    const names = above.filter((dir) => path.startsWith(dir)).map((dir) => path.slice(dir.length))
    const name = names.find(
      (it) => above.every((dir) => this.trace.paths.has(dir + it)) && above.every((dir) => !lstatOf(dir + it)),
    )
    if (name !== undefined) this.work.recorder.absentAbove('root', name)
    return name !== undefined
  }

  private limitToPlace(path: string, access: Access): void {
    const { recorder, roots, unit } = this.work
    if (!isForeign(roots, path)) return
    recorder.machineOnly = true
    const mayBeFoundUpward = this.trace.paths.has(join(unit.pkg.dir, basename(path)))
    const isToolSetting =
      this.places.of(path, access) === 'toolState' && this.variables.includes('HOME') && !mayBeFoundUpward
    if (!isToolSetting && !this.toolDirs.some((dir) => isWithin(normalize(path), dir))) recorder.dependOnPathOf('root')
  }

  /** A C compiler tries each file in many places and spellings. This reduces one to a real path, or its first missing directory. */
  private shortened(path: string): string {
    const dir = parentOf(path)
    const real = this.realDirOf(dir)
    if (real === undefined) return this.shortened(dir)
    if (path.endsWith('/..')) return this.realDirOf(path) ?? dirname(real)
    return real === dir ? path : join(real, basename(path))
  }

  /** A directory without the `..` in its path, if it is there. */
  private realDirOf(dir: string): string | undefined {
    return remembered(this.realDirs, dir, () => statOf(dir) && (dir.includes('/..') ? realpathOf(dir) : dir))
  }
}

function withoutEndSlash(dir: string): string {
  return normalize(dir).replace(/(?<=.)\/$/, '')
}
