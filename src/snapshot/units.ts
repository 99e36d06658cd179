/** Turns a finished unit into plain data and back, so that the next build can take it over without a lookup. */
import { once } from '../base/memo'
import { anyConfidential, type Artifacts, type BuildContext, type UnitResult } from '../execute/artifacts'
import { isStandInRecord } from '../execute/edits/stand-in'
import { readsIgnoredFile } from '../execute/inputs/confidential'
import { rootsOf } from '../execute/inputs/portability'
import { usePrebuilt } from '../execute/rustc/prebuilt'
import type { Finished } from '../execute/schedule/scheduler'
import { isScriptRecord } from '../execute/script/run'
import type { Unit } from '../unit/unit'
import type { Session } from '../workcache/cache'
import { sourceFiles, type DiscoveredInput } from '../workcache/inputs'
import { filesOf, type StoredResult } from '../workcache/results'
import { StoreMiss } from '../workcache/store'
import type { Outcome } from '../workcache/work'

export interface SavedUnit extends Pick<Finished, 'messages' | 'placed'> {
  id: string
  early: Pick<Artifacts, 'digest' | 'library'>
  result: Omit<UnitResult, 'outcome' | 'files' | 'ready' | 'isConfidential'>
  stored: Omit<StoredResult, 'inputs'> | undefined
  /** The outputs that count as its files. */
  files: string[]
  /** The user's files that it read. */
  sources: string[]
}

export function saveUnit(build: BuildContext, unit: Unit, { early, result, messages, placed }: Finished): SavedUnit {
  const { outcome, files, ...rest } = result
  return {
    id: unit.id,
    early: { digest: early.digest, library: early.library },
    result: { ...rest, ready: undefined, isConfidential: undefined } as SavedUnit['result'],
    stored: outcome && {
      id: outcome.id,
      key: outcome.key,
      outputs: outcome.outputs,
      value: outcome.value,
      machineOnly: outcome.machineOnly,
    },
    files: files.map(({ file }) => file.name),
    sources: outcome && unit.pkg.local ? sourceFiles(outcome.inputs, rootsOf(build, unit)) : [],
    messages,
    placed,
  }
}

const READY = Promise.resolve()

/** Returns nothing if its files are no longer in the cache. `below` is what it was built from. */
export function restoreUnit(
  build: BuildContext,
  unit: Unit,
  saved: SavedUnit,
  below: Finished[],
  areLinked: boolean,
): Finished | undefined {
  if (unit.type === 'prebuilt') {
    const result = usePrebuilt(build, unit)
    return { early: result, result, messages: [], placed: [] }
  }
  const { session, depsDir } = build
  const { stored, messages, placed } = saved
  if (!relink(session, saved, depsDir, areLinked) || !provideScriptFiles(build, saved)) return undefined
  const outcome = stored && new SavedOutcome(build, stored)
  const own = {
    isConfidential: async () =>
      isStandInRecord(stored?.value) ||
      (outcome !== undefined && unit.pkg.local && readsIgnoredFile(session, rootsOf(build, unit), outcome.inputs)),
  }
  const result: UnitResult = {
    ...saved.result,
    outcome,
    ready: READY,
    files: filesOf(stored ?? { outputs: [] })
      .filter(({ name }) => saved.files.includes(name))
      .map((file) => ({ file, path: `${depsDir}/${file.name}`, trusted: false })),
    isConfidential: once(() => anyConfidential([...below.map((it) => it.result), own])()),
  }
  return { early: { ...result, ...saved.early }, result, messages, placed }
}

/** A script's files are not in the directory of dependencies. */
function relink({ cache }: Session, { stored, result }: SavedUnit, depsDir: string, areLinked: boolean): boolean {
  const files = stored && !result.script ? filesOf(stored) : []
  return files.every((file) => cache.store.relink(file, `${depsDir}/${file.name}`, areLinked))
}

function provideScriptFiles({ session, outDirs }: BuildContext, { stored, result }: SavedUnit): boolean {
  if (!result.script || !isScriptRecord(stored?.value) || stored.value.isLasting) return true
  const { cacheName, contents } = stored.value
  if (cacheName === undefined) return outDirs.addPlaced(result.script.outDir, { ...stored, contents })
  const dir = session.cache.directories.find(cacheName)
  if (dir !== undefined) outDirs.addCached(dir, stored.outputs)
  return dir !== undefined
}

/** A result's inputs are most of its size and are seldom asked for, so they stay in the database until then. */
class SavedOutcome implements Outcome<unknown> {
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

  get inputs(): DiscoveredInput[] {
    const result = this.build.session.cache.results.get(this.id)
    if (!result) throw new StoreMiss()
    return result.inputs
  }
}
