/** Turns a trace and the confiner's findings into acts, and says which macro did each. */
import { readFileSync } from 'node:fs'
import { attempt } from '../../base/attempt'
import { remembered } from '../../base/memo'
import { unique } from '../../base/text'
import { basename, join } from '../../os/path'
import { isByToolchain, isChange, type Trace } from '../../toolchain/trace-log'
import type { Unit } from '../../unit/unit'
import type { BuildContext } from '../artifacts'
import { isExemptVariable } from '../inputs/exemptions'
import type { Act } from './act'

export interface Scene {
  build: BuildContext
  unit: Unit
  /** The fetched macros that the process could load. */
  macros: Unit[]
  /** Whether a path or a variable is one that any build may use. */
  isOrdinaryPath: (path: string) => boolean
  isOrdinaryVariable: (name: string) => boolean
  hides: (variable: string) => boolean
}

/** The C library asks these services about users and hosts, and reads the system's files if it cannot. */
const NAME_SERVICES = /^(\/var)?\/run\/(nscd\/socket|systemd\/userdb\/)|^\/var\/lib\/sss\//
/** rustc asks this for its width, and every shell opens it. So only a script's or a macro's own attempt is worth a report. */
const TERMINAL = '/dev/tty'
const MOST_OF_A_KIND = 100
const STARTS_PROGRAMS = '\0execvp\0'

/** `found` comes from the confiner. */
export function actsIn(scene: Scene, trace: Trace, found: Act[], asked: string[]): Act[] {
  const denied = new Set(found.map(({ subject }) => subject))
  const opensTerminal = trace.paths.get(TERMINAL)?.actors.has('ownCode')
  const acts = [
    ...found.filter(({ subject }) => !NAME_SERVICES.test(subject) && (subject !== TERMINAL || opensTerminal)),
    ...[...trace.launched].map((path): Act => ({ kind: 'run', subject: basename(path) })),
    ...variableActs(scene, trace, asked),
    ...pathActs(scene, trace).filter(({ subject }) => !denied.has(subject)),
  ]
  const counts = new Map<string, number>()
  const distinct = [...new Map(acts.map((act) => [`${act.kind} ${act.subject}`, act])).values()].filter(({ kind }) => {
    counts.set(kind, (counts.get(kind) ?? 0) + 1)
    return (counts.get(kind) ?? 0) <= MOST_OF_A_KIND
  })
  // What is denied under a doc test is nearly always the test's own doing.
  if (scene.unit.type !== 'compile' || scene.unit.emit === 'doctest' || scene.macros.length === 0) return distinct
  const files = new Map<Unit, Buffer>()
  return distinct.map((act) => (isByCompiler(act, trace) ? act : { ...act, macros: suspects(scene, act, files) }))
}

function variableActs({ build, unit, isOrdinaryVariable, hides }: Scene, trace: Trace, asked: string[]): Act[] {
  const reads = trace.variables.filter(({ name, actor, program, value }) => {
    if (actor === 'ownCode') return !isExemptVariable(name, unit.type === 'script' ? 'script' : 'macro')
    if (value !== undefined || !hides(name) || isExemptVariable(name, 'shellChild')) return false
    // rustc reads for `env!`. Other programs look for dozens of settings, which matter only if they are set.
    return /^(rustc|rustdoc|clippy-driver)$/.test(program) || name in build.session.reader.environment
  })
  return unique([...asked, ...reads.map(({ name }) => name)])
    .filter((name) => !isOrdinaryVariable(name))
    .map((subject) => ({ kind: 'env', subject, isDenied: hides(subject) || undefined }))
}

function pathActs({ isOrdinaryPath }: Scene, { paths }: Trace): Act[] {
  return [...paths].flatMap(([subject, access]): Act | [] => {
    if (isByToolchain(access)) return []
    const events = [...access.events.keys()]
    const kind = events.some(isChange) ? 'write' : events.some((it) => /^(content|listing)$/.test(it)) && 'read'
    return kind && !isOrdinaryPath(subject) ? { kind, subject } : []
  })
}

/** As for `include_str!` and `env!`, which are the crate's own doing. */
function isByCompiler({ kind, subject }: Act, { paths, variables }: Trace): boolean {
  const access = paths.get(subject)
  if (kind !== 'env') return access !== undefined && isByToolchain(access)
  return variables.every(({ name, actor }) => name !== subject || actor === 'toolchain')
}

/** All macros run in one process, so the one that acted is told by what its file holds. Those with the most clues are named. */
function suspects({ build, macros }: Scene, { kind, subject }: Act, files: Map<Unit, Buffer>): string[] {
  const bytesOf = (macro: Unit): Buffer =>
    remembered(files, macro, () => {
      const name = [...build.linkedFiles.keys()].find((it) => it.includes(`-${macro.id}.`) && !it.endsWith('.rmeta'))
      return attempt(() => readFileSync(join(build.depsDir, name ?? ''))) ?? Buffer.alloc(0)
    })
  const clues = kind === 'network' ? ['\0socket\0'] : kind === 'run' ? [] : partsOf(subject)
  const scoreOf = (macro: Unit): number =>
    [...clues, STARTS_PROGRAMS].reduce((sum, clue) => sum + (bytesOf(macro).includes(clue) ? clue.length : 0), 0)
  const scores = macros.map((macro) => (macros.length > 1 ? scoreOf(macro) : 0))
  return unique(macros.filter((_, i) => scores[i] === Math.max(...scores)).map(({ pkg }) => pkg.id)).sort()
}

/** The last few names in a path, alone and with all that follows them. */
function partsOf(subject: string): string[] {
  const names = subject.split('/').slice(-3)
  return names.flatMap((name, i) => [name, `/${names.slice(i).join('/')}`])
}
