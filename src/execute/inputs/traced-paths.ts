/** Turns the trace of a run of rustc, rustdoc or a script into the inputs of its result. */
import type { Stats } from 'node:fs'
import { remembered } from '../../base/memo'
import { ancestors, isSystemPath, isWithin, parentOf } from '../../files/paths'
import { isRunnable, lstatOf, realpathOf, statOf } from '../../files/status'
import { findProgram } from '../../inputs/lookup'
import type { Reader } from '../../inputs/reader'
import { os } from '../../os'
import { basename, delimiter, dirname, isAbsolute, join, normalize } from '../../os/path'
import { isByToolchain, type Access, type Trace } from '../../toolchain/trace-log'
import { isBuiltIntoClang } from './exemptions'
import { dependOnEmbeddedPaths, isForeign } from './portability'
import { TracedChanges } from './traced-changes'
import { Places } from './traced-places'
import { TracedVariables } from './traced-variables'
import type { TracedWork } from './traced-work'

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

/** The loader's index of the system's libraries. */
const LIBRARY_INDEX = '/etc/ld.so.cache'
const LARGEST_SETTINGS_FILE = 1 << 20
const MOST_SETTINGS_FILES = 10_000

export function recordTrace(work: TracedWork, trace: Trace): Observation {
  return new TraceRecorder(work, trace).record()
}

class TraceRecorder {
  private readonly places: Places
  private readonly bystander: Reader
  private readonly changes: TracedChanges
  /** The accesses that have been recorded, to skip repeats. Most of a linker's reduce to the same few paths. */
  private readonly looks = new Set<string>()
  /** The project's files that the work read, and from which it may have taken paths. */
  private readonly settingsFiles: { path: string; size: number }[] = []
  private readonly realDirs = new Map<string, string | undefined>()
  private readonly programs = new Map<string, string | undefined>()
  private readonly variables: string[]
  private readonly searchPath: string[]
  /** Directories that came from a variable or a program's location, and so were not derived from the package's path. */
  private readonly toolDirs: string[]
  private readonly realDir: string
  /** The directories above the package, each with a slash at its end. */
  private readonly above: string[]
  private readonly bulkReader: string | undefined
  /** Whether the work's own code searched `PATH`, rather than the C library for it. */
  private readonly searchesItself: boolean
  private writtenDirs: Set<string> | undefined
  private gap: string | undefined

  constructor(
    private readonly work: TracedWork,
    private readonly trace: Trace,
  ) {
    const { build, unit, roots, accounted, ownDir } = work
    this.gap = trace.gap
    this.bystander = build.session.reader.bystander()
    this.places = new Places(build, roots, ownDir)
    this.changes = new TracedChanges(work, trace, this.places)
    this.realDir = realpathOf(unit.pkg.dir)
    this.above = ancestors(dirname(unit.pkg.anchor)).map((dir) => join(dir, '/'))
    const variables = new TracedVariables(trace, work.ownCode, (program) => this.places.isHomeMade(program))
    const given = (name: string): { value: string | undefined } | undefined =>
      accounted.has(name) ? undefined : { value: this.valueOf(name) }
    this.variables = variables.inputs(given, build.isConfined)
    this.bulkReader = variables.bulkReader
    this.searchesItself = trace.variables.some(({ name, actor }) => name === 'PATH' && actor === 'ownCode')
    this.searchPath = (this.valueOf('PATH') ?? '').split(delimiter).filter(isAbsolute).map(withoutEndSlash)
    this.toolDirs = this.findToolDirs().filter((dir) => isAbsolute(dir) && !isWithin(unit.pkg.anchor, dir))
  }

  /** The values of variables, and the prefixes of the programs that a variable, `PATH` or the linker's flag led to. */
  private findToolDirs(): string[] {
    const values = this.variables.flatMap((name) => this.valueOf(name)?.split(delimiter) ?? [])
    const named = [...this.trace.paths]
      .filter(
        ([path, { events }]) =>
          events.has('content') && (values.includes(path) || this.searchPath.includes(parentOf(path))),
      )
      .flatMap(([path]) => [path, realpathOf(path)])
    const linkers = [...this.trace.programs].filter((path) => this.trace.paths.get(path)?.actors.has('toolchain'))
    return [...values, ...[...named, ...linkers].map((program) => dirname(dirname(program)))]
  }

  record(): Observation {
    const { recorder, unit } = this.work
    const accesses = [...this.trace.paths].map(([traced, access]) => {
      const path = this.respelled(traced)
      return { path, access, place: this.places.of(path, access) }
    })
    this.changes.record(accesses)
    const { changed, written, toolStateGap } = this.changes
    const usedToolState = toolStateGap !== undefined
    this.gap ??= toolStateGap
    for (const { path, access, place } of accesses) {
      if (place === 'covered' || (place === 'toolState' && usedToolState)) continue
      if (place === 'kernel') this.recordKernelFile(path, access)
      else if (place === 'own' || changed.has(path)) this.followOwnLink(path, access)
      else if (place === 'scriptOutput' && this.isAccountedOutput(path)) continue
      else if (!this.changes.wasMovedOrRemoved(path, access, place)) this.recordLook(path, access)
    }
    this.recordSoughtLibraries()
    this.searchSettingsFiles()
    for (const name of this.variables) {
      recorder.env(name)
      if (this.valueOf(name)?.includes(unit.pkg.anchor)) recorder.dependOnPathOf('root')
    }
    return { gap: this.gap, bulkReader: this.bulkReader, written, variables: this.variables }
  }

  /** A file that holds this checkout's absolute path would point here from any other checkout too. */
  private searchSettingsFiles(): void {
    const { recorder, roots } = this.work
    // Reading very many files a second time would cost more than sharing the result saves.
    if (this.settingsFiles.length > MOST_SETTINGS_FILES) return recorder.dependOnPathOf('root')
    for (const file of this.settingsFiles)
      dependOnEmbeddedPaths(recorder, roots, file, { suspects: ['root'], strict: ['root'] })
  }

  /** Only whether such a file is there can be checked later. */
  private recordKernelFile(path: string, { events }: Access): void {
    const isProbe = [...events.keys()].every((event) => event === 'absent' || event === 'fileType' || event === 'size')
    if (isProbe && !/^\/proc\/(self|thread-self|\d+)(\/|$)/.test(path)) this.work.recorder.path('mode', path)
    else this.gap ??= `it read ${path}`
  }

  /** The loader skips a directory that was missing when it started, and consults an index of the system's libraries. */
  private recordSoughtLibraries(): void {
    const { soughtLibraries, paths } = this.trace
    if (soughtLibraries.size === 0) return
    const dirs = this.valueOf(os.libraryPath.variable)?.split(delimiter).filter(isAbsolute) ?? []
    const found = new Set([...paths].filter(([, { events }]) => events.has('content')).map(([path]) => basename(path)))
    for (const name of soughtLibraries) {
      for (const dir of dirs) this.work.recorder.path('fileType', join(dir, name))
      if (!found.has(name)) this.work.recorder.content(LIBRARY_INDEX)
    }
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

  /** The work's own files are no inputs, but one may be a link to a file that is. */
  private followOwnLink(path: string, access: Access): void {
    if (!access.events.has('content') && !access.events.has('listing')) return
    const real = this.respelled(realpathOf(path))
    const place = real === path || this.changes.written.has(real) ? 'own' : this.places.of(real, access)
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
      // Most reads are of plain files, and recording one takes its status anyway.
      const isOnlyRead = access.events.size === 1 && access.events.has('content')
      const seen = (isOnlyRead && recorder.content(named)) || lstatOf(named)
      // The path has been removed, created or replaced since the work looked at it.
      if (seen ? !seen.isDirectory() && seen.ctimeMs > recorder.startedAt : !access.events.has('absent'))
        recorder.overtaken()
      this.limitToPlace(named, access)
      this.recordEvents(named, access, seen)
    }
  }

  private recordEvents(path: string, access: Access, own: Stats | undefined): void {
    const { events } = access
    const { recorder, unit } = this.work
    const isLink = own?.isSymbolicLink()
    const stats = isLink ? statOf(path) : own
    const byToolchain = isByToolchain(access)
    // Work that has a file's status may go by its mode, or compare its datestamps as make and git do. The system's files and a
    // fetched package's are put in place once, so their size stands for that.
    const mayVary = !byToolchain && !isSystemPath(path) && (unit.pkg.local || !isWithin(path, unit.pkg.anchor))
    const mayUseMode = events.has('size') || events.has('fileType') || events.has('link') || isRunnable(stats)
    if (stats && mayVary && mayUseMode) recorder.path('mode', path)
    if (isLink && events.has('link')) recorder.path('link', path)
    const mayLeadElsewhere = (): boolean => mayVary || (!byToolchain && realpathOf(path) !== normalize(path))
    if (events.has('realpath') && mayLeadElsewhere()) recorder.path('realpath', path)
    if (stats?.isDirectory()) {
      // rustc lists its search paths only to find crates, which are in the key.
      if (events.has('listing') && !byToolchain) recorder.listing(path, this.wroteIn(path))
      else if (!byToolchain || !isSystemPath(path)) recorder.path('fileType', path)
    } else if (stats && !stats.isFile()) {
      if (events.has('content')) this.gap ??= `it read ${path}, which is no regular file`
      else recorder.path('mode', path)
    } else if (stats && (events.has('content') || (events.has('size') && mayVary))) {
      recorder.content(path)
      const mayGivePaths =
        unit.pkg.local && !byToolchain && events.has('content') && stats.size <= LARGEST_SETTINGS_FILE
      if (mayGivePaths && this.places.isInProject(path)) this.settingsFiles.push({ path, size: stats.size })
    } else if (stats && events.has('size')) recorder.path('size', path)
    else recorder.path('fileType', path)
  }

  private wroteIn(dir: string): boolean {
    this.writtenDirs ??= new Set([...this.changes.changed].map(parentOf))
    return this.writtenDirs.has(normalize(dir))
  }

  /** Records a lookup on `PATH` by the program that the name resolves to. Returns false if the path must be recorded too. */
  private recordProgram(path: string): boolean {
    if (!this.searchPath.includes(parentOf(path)) || this.places.isInProject(path)) return false
    this.work.recorder.program(basename(path), this.searchesItself)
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
    if (!isForeign(roots, path) || isBuiltIntoClang(path, access.actors)) return
    // rustc and the linker take their paths from flags or have them built in. Only a file may have been reached through a link.
    if (isByToolchain(access) && !statOf(path)?.isFile()) return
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
