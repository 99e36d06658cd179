/** Writes a finished unit down, so that the next build can take it over without a lookup unless an edit concerns it. */
import { once } from '../../system/memo'
import type { Unit } from '../../unit/unit'
import type { Session } from '../../workcache/cache'
import { editableFiles, type Input } from '../../workcache/inputs'
import { filesOf, type StoredResult } from '../../workcache/results'
import { StoreMiss } from '../../workcache/store'
import type { Outcome } from '../../workcache/work'
import { anyConfidential, type Artifacts, type BuildContext, type UnitResult } from '../artifacts'
import { readsIgnoredFile } from '../inputs/confidential'
import { rootsOf } from '../inputs/portability'
import { usePrebuilt } from '../rustc/prebuilt'
import { isScriptRecord } from '../script/run'
import { addScriptFiles } from '../script/script'

/** All that came of one unit in a build. */
export interface Finished {
  /** What other libraries started on. */
  early: Artifacts
  result: UnitResult
  /** The messages that it gave, and the files that were placed for it. */
  messages: string[]
  placed: string[]
}

export interface KeptUnit extends Pick<Finished, 'messages' | 'placed'> {
  id: string
  early: Pick<Artifacts, 'digest' | 'library'>
  result: Omit<UnitResult, 'outcome' | 'files' | 'ready' | 'isConfidential'>
  stored: Omit<StoredResult, 'inputs'> | undefined
  /** The outputs that count as its files. */
  files: string[]
  editable: string[]
}

/** The units that the last build finished. */
export interface KeptUnits {
  /** A line for each, which need not be written again. */
  text: Buffer
  /** In the order of their lines, each with the place where its line ends. */
  byId: Map<string, { kept: KeptUnit; end: number }>
  edited: Set<string>
  /** Whether the directory of dependencies has the very entries that it had then. */
  areLinked: () => boolean
}

export function keepUnit(build: BuildContext, unit: Unit, { early, result, messages, placed }: Finished): string {
  const { outcome, files, ...rest } = result
  const kept: KeptUnit = {
    id: unit.id,
    early: { digest: early.digest, library: early.library },
    result: { ...rest, ready: undefined, isConfidential: undefined } as KeptUnit['result'],
    stored: outcome && {
      id: outcome.id,
      key: outcome.key,
      outputs: outcome.outputs,
      value: outcome.value,
      machineOnly: outcome.machineOnly,
    },
    files: files.map(({ file }) => file.name),
    editable: outcome && unit.pkg.local ? editableFiles(outcome.inputs, rootsOf(build, unit)) : [],
    messages,
    placed,
  }
  return `${JSON.stringify(kept)}\n`
}

export function readUnits(text: Buffer): KeptUnits['byId'] {
  const byId: KeptUnits['byId'] = new Map()
  for (let at = 0, end; (end = text.indexOf(10, at) + 1) > 0; at = end) {
    const kept = JSON.parse(text.toString('utf8', at, end)) as KeptUnit
    byId.set(kept.id, { kept, end })
  }
  return byId
}

/** The stretches of text that hold the units which were `resumed`. */
export function textOfUnits({ text, byId }: KeptUnits, resumed: Map<string, unknown>): Buffer[] {
  const stretches: Buffer[] = []
  let from = 0
  let at = 0
  byId.forEach(({ end }, id) => {
    if (!resumed.has(id)) {
      if (from < at) stretches.push(text.subarray(from, at))
      from = end
    }
    at = end
  })
  return [...stretches, text.subarray(from, at)]
}

const READY = Promise.resolve()

/** Returns nothing if it read an edited file, or its own files are no longer in the cache. `below` is what it was built from. */
export function resumeUnit(
  build: BuildContext,
  unit: Unit,
  { byId, edited }: KeptUnits,
  below: Finished[],
  areLinked: boolean,
): Finished | undefined {
  if (unit.type === 'prebuilt') {
    const result = usePrebuilt(build, unit)
    return { early: result, result, messages: [], placed: [] }
  }
  const kept = byId.get(unit.id)?.kept
  if (!kept || kept.editable.some((path) => edited.has(path))) return undefined
  const { session, depsDir } = build
  const { stored, messages, placed } = kept
  if (!relink(session, kept, depsDir, areLinked) || !provideScriptFiles(build, kept)) return undefined
  const outcome = stored && new KeptOutcome(build, stored)
  const own = {
    isConfidential: async () =>
      outcome !== undefined && unit.pkg.local && readsIgnoredFile(session, rootsOf(build, unit), outcome.inputs),
  }
  const result: UnitResult = {
    ...kept.result,
    outcome,
    ready: READY,
    files: filesOf(stored ?? { outputs: [] })
      .filter(({ name }) => kept.files.includes(name))
      .map((file) => ({ file, path: `${depsDir}/${file.name}`, trusted: false })),
    isConfidential: once(() => anyConfidential([...below.map((it) => it.result), own])()),
  }
  return { early: { ...result, ...kept.early }, result, messages, placed }
}

/** A script's files are not in the directory of dependencies. */
function relink({ cache }: Session, { stored, result }: KeptUnit, depsDir: string, areLinked: boolean): boolean {
  const files = stored && !result.script ? filesOf(stored) : []
  return files.every((file) => cache.store.relink(file, `${depsDir}/${file.name}`, areLinked))
}

function provideScriptFiles(build: BuildContext, { stored, result }: KeptUnit): boolean {
  if (!result.script || !isScriptRecord(stored?.value) || stored.value.cacheName === undefined) return true
  const dir = build.session.cache.directories.find(stored.value.cacheName)
  if (dir !== undefined) addScriptFiles(build, dir, stored.outputs)
  return dir !== undefined
}

/** A result's inputs are most of its size and are seldom asked for, so they stay in the database until then. */
class KeptOutcome implements Outcome<unknown> {
  readonly id
  readonly key
  readonly outputs
  readonly value
  readonly machineOnly
  readonly from = 'last'
  readonly stored = true
  readonly reason = ''
  readonly ready = READY

  constructor(
    private readonly build: BuildContext,
    result: Omit<StoredResult, 'inputs'>,
  ) {
    this.id = result.id
    this.key = result.key
    this.outputs = result.outputs
    this.value = result.value
    this.machineOnly = result.machineOnly
  }

  get inputs(): Input[] {
    const result = this.build.session.cache.results.get(this.id)
    if (!result) throw new StoreMiss()
    return result.inputs
  }
}
