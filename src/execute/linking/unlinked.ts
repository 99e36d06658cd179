/**
 * A program in the form of its own objects and the linker's command. Most of a program is its libraries' code and debug info,
 * so this form is a small part of its size, and is what an archive holds. Linking it counts only if that gives the same bytes.
 */
import { isText, isTexts, parseJson, shaped } from '../../base/shapes'
import { sha256 } from '../../files/hash'
import { entriesOf, statOf } from '../../files/status'
import { remove } from '../../files/write'
import { join } from '../../os/path'
import { isProgram } from '../../unit/unit'
import type { Session } from '../../workcache/cache'
import { actionKey, type ActionKey, type Declared } from '../../workcache/inputs'
import { filesOf, isResult, isWellFormed, serialise, type Result, type StoredResult } from '../../workcache/results'
import { findWork, runWork, type Outcome, type Work } from '../../workcache/work'
import { isSparingOn, mayShareState } from '../edits/conditions'
import type { KeptCommand, Prepared } from '../rustc/prepared'
import { runLinker } from './kept-command'

/** A smaller program is quicker to unpack than to link. */
const SMALLEST_PROGRAM = 2 << 20

interface Unlinked {
  command: string[]
  /** The program's result, as JSON. */
  result: string
}

const isUnlinked = shaped<Unlinked>({ command: isTexts, result: isText })

/** Incremental builds are those of a person at work, who exports no archive and would pay for this at each edit. */
export function hasUnlinkedForm(prepared: Prepared): boolean {
  const { build, unit } = prepared
  const isOwnProgram = unit.pkg.local && isProgram(unit) && unit.kind !== 'script'
  return isOwnProgram && !unit.incremental && isSparingOn(build) && mayShareState(prepared)
}

function declaredFor(key: ActionKey): Declared {
  return { 'the objects of': key }
}

/** `work` is the program's compile, whose inputs the unlinked form shares. */
function workFor({ declared, roots, env, computed, systemValues, tracksSources, force }: Work): Work {
  const world = { roots, env, computed, systemValues, tracksSources }
  return { ...world, declared: declaredFor(actionKey(declared)), force, isValue: isUnlinked }
}

/** Stores the unlinked form of a program that has just been compiled, if that is much the smaller. */
export async function storeUnlinked(
  session: Session,
  work: Work,
  outcome: Outcome<unknown>,
  { command, objects }: KeptCommand,
): Promise<void> {
  const [program, another] = filesOf(outcome)
  if (!program || another || !outcome.stored || outcome.machineOnly || program.size < SMALLEST_PROGRAM) return
  const names = entriesOf(objects).flatMap(({ name }) => (name.endsWith('.o') ? name : []))
  if (names.reduce((sum, name) => sum + (statOf(join(objects, name))?.size ?? 0), 0) > program.size) return
  await runWork<Unlinked>(session, workFor(work), async (recorder) => {
    recorder.adopt(outcome.inputs)
    for (const name of names) await recorder.output(name, join(objects, name))
    return { command, result: serialise(outcome) }
  })
}

/** The unlinked form of a result, if the cache has all of it. */
export function unlinkedFormOf({ cache }: Session, { key, id }: StoredResult): StoredResult | undefined {
  const found = cache.results.latest(actionKey(declaredFor(key)))
  const isOfIt = found && isUnlinked(found.value) && sha256(found.value.result) === id
  return isOfIt && filesOf(found).every((blob) => cache.store.has(blob)) ? found : undefined
}

/** Adds a program's result to the cache, if only its unlinked form is there. */
export async function linkIfUnlinked(prepared: Prepared, work: Work): Promise<void> {
  const { session } = prepared.build
  const { results, scratch } = session.cache
  // Where the cache has another result of that key, `--rebuild` may have replaced this one.
  if (results.latest(actionKey(work.declared))) return
  const objects = scratch.freePath()
  const found = findWork<Unlinked>(session, { ...workFor(work), linkDir: objects }, 'any')
  const result = found && parseJson<Result>(found.value.result, isResult)
  if (!result || result.key !== actionKey(work.declared) || !isWellFormed(result)) return
  const release = await prepared.jobSlot.admit()
  const out = scratch.next()
  try {
    const kept = { command: found.value.command, objects }
    const name = await runLinker(prepared, kept, out, { env: {}, descriptors: [] }).finally(release)
    if (name === undefined) return
    const blob = await session.cache.store.add(join(out, name))
    if (filesOf(result).every(({ digest }) => digest === blob.digest))
      results.add({ ...result, id: sha256(serialise(result)) })
    else results.addUnheld([{ type: 'file', name, executable: true, ...blob }])
  } finally {
    for (const dir of [out, objects]) remove(dir)
  }
}
