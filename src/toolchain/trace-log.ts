/** Reads the log that the library in `runtime/tracer` writes. The letters here are those of its `log.h`. */
import { isUtf8 } from 'node:buffer'
import { readFileSync, rmSync, statSync } from 'node:fs'
import { attempt } from '../base/attempt'
import { decodeBytes, hasStrayBytes } from '../base/bytes'
import { remembered } from '../base/memo'
import { withoutDots } from '../files/paths'
import type { PathKind } from '../inputs/kinds'

export const ACTORS = { wrapper: 'w', ownCode: 'o', child: 'c', toolchain: 't' } as const

/** `ownCode` is the script or a macro, `child` a program that it started, and `toolchain` rustc's code or the linker. */
export type Actor = Exclude<keyof typeof ACTORS, 'wrapper'>

/** The ways in which work can change a path. */
export const CHANGES = ['written', 'appended', 'deleted', 'movedIn', 'directoryMade'] as const

/** What work found out about a path, or that it found nothing there, or how it changed it. */
export type PathEvent = PathKind | 'absent' | (typeof CHANGES)[number]

const PATH_EVENTS = {
  R: 'content',
  P: 'fileType',
  Z: 'size',
  L: 'listing',
  K: 'link',
  C: 'realpath',
  N: 'absent',
  W: 'written',
  A: 'appended',
  D: 'deleted',
  T: 'movedIn',
  F: 'directoryMade',
} satisfies Record<string, PathEvent>

export function isChange(event: PathEvent): boolean {
  return CHANGES.some((change) => change === event)
}

/** All that was done to one path. */
export interface Access {
  /** The spellings under which the path was used. They differ in `..`, which may follow a link. */
  spellings: Set<string>
  /** Each kind of event, with its first position in the log. */
  events: Map<PathEvent, number>
  actors: Set<Actor>
}

/** Whether only rustc's own code or the linker touched a path, and no script, macro or program that they started. */
export function isByToolchain({ actors }: Access): boolean {
  return actors.size === 1 && actors.has('toolchain')
}

export interface VariableRead {
  name: string
  value: string | undefined
  actor: Actor
  /** The file name of the program that read it. */
  program: string
}

export interface Trace {
  /** By normalised absolute path. */
  paths: Map<string, Access>
  variables: VariableRead[]
  /** Those that a shim or wrapper read before it started rustc. */
  wrapperVariables: VariableRead[]
  /** The programs that ran. */
  programs: Set<string>
  /** The programs that a script, a macro or one of their children tried to start, as they named them. */
  launched: Set<string>
  /** The programs that ran and can read every variable at once, unseen. */
  bulkReaders: Set<string>
  /** The file names that the loader looked for in some directory, in vain, for a running program. */
  soughtLibraries: Set<string>
  /** Why the trace is not whole, as words that can follow "because". */
  gap: string | undefined
}

const LARGEST_LOG = 256 << 20

/** Reads a log and removes it. When the library loses a record, it sets the header's last byte or removes the log. */
export function readTrace(log: string, headerBytes: number): Trace {
  const isTooLarge = attempt(() => statSync(log).size > LARGEST_LOG)
  const bytes = isTooLarge ? undefined : attempt(() => readFileSync(log))
  rmSync(log, { force: true })
  const trace = parseTrace(bytes?.subarray(headerBytes) ?? Buffer.alloc(0))
  if (bytes?.[headerBytes - 1] !== 0)
    trace.gap = `the log of what it did ${isTooLarge ? 'is too long' : 'could not be written'}`
  return trace
}

function recordsIn(bytes: Buffer): string[] {
  if (isUtf8(bytes)) return bytes.toString().split('\0').slice(0, -1)
  const records = bytes.toString('latin1').split('\0').slice(0, -1)
  return records.map((record) => decodeBytes(Buffer.from(record, 'latin1')))
}

export function parseTrace(bytes: Buffer): Trace {
  const trace: Trace = {
    paths: new Map(),
    variables: [],
    wrapperVariables: [],
    programs: new Set(),
    launched: new Set(),
    bulkReaders: new Set(),
    soughtLibraries: new Set(),
    gap: undefined,
  }
  // How many starts of programs were announced and not yet confirmed. tpkg itself started the first.
  let awaited = 1
  for (const [place, record] of recordsIn(bytes).entries()) {
    const [event = '', letter] = record
    const text = record.slice(2)
    const actor = letter === ACTORS.toolchain ? 'toolchain' : letter === ACTORS.child ? 'child' : 'ownCode'
    if (isPathEvent(event)) addAccess(trace, text, PATH_EVENTS[event], actor, place)
    else if (event === 'V' && letter === ACTORS.wrapper)
      trace.wrapperVariables.push({ ...splitVariable(text), actor: 'child' })
    else if (event === 'V') trace.variables.push({ ...splitVariable(text), actor })
    else if (event === 'B') trace.bulkReaders.add(text)
    else if (event === 'Q') trace.soughtLibraries.add(text)
    else if (event === 'E') {
      if (actor !== 'toolchain') trace.launched.add(text)
      awaited++
    } else if (event === 'e') awaited--
    else if (event === 'S') {
      trace.programs.add(text)
      awaited--
    } else trace.gap ??= event === 'U' ? `it ${text}` : 'the log of what it did is damaged'
  }
  if (awaited > 0) trace.gap ??= 'a program could not be followed'
  if (trace.variables.some(({ name, value }) => hasStrayBytes(name + value)))
    trace.gap ??= 'it read a variable that is not UTF-8'
  return trace
}

function isPathEvent(letter: string): letter is keyof typeof PATH_EVENTS {
  return Object.hasOwn(PATH_EVENTS, letter)
}

/** A path without the `.` and the slashes that mean nothing. */
export function simplified(path: string): string {
  return path.replace(/\/(\.?\/)+/g, '/').replace(/\/\.?$/, '') || '/'
}

function addAccess({ paths }: Trace, path: string, event: PathEvent, actor: Actor, place: number): void {
  const spelling = simplified(path)
  const key = spelling.includes('/..') ? withoutDots(spelling) : spelling
  const access = remembered<string, Access>(paths, key, () => ({
    spellings: new Set(),
    events: new Map(),
    actors: new Set(),
  }))
  access.spellings.add(spelling)
  if (!access.events.has(event)) access.events.set(event, place)
  access.actors.add(actor)
}

function splitVariable(text: string): Omit<VariableRead, 'actor'> {
  const [, program = '', name = '', value] = /^([^/]*)\/([^=]*)(?:=(.*))?$/s.exec(text) ?? []
  return { program, name, value }
}
