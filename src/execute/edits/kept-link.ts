/**
 * Keeps the linker's command and a program's objects beside its incremental state. While the metadata of its dependencies
 * is the same, rustc would make the same objects, so the linker alone can make the program.
 */
import { renameSync, writeFileSync } from 'node:fs'
import { isFlag, isText, isTexts, shaped } from '../../base/shapes'
import { readJson } from '../../files/status'
import { remove } from '../../files/write'
import { dirname, join } from '../../os/path'
import { isProgram } from '../../unit/unit'
import type { DiscoveredInput } from '../../workcache/inputs'
import type { Recorder } from '../../workcache/recorder'
import { keepCommand, LINK_INPUTS, runLinker } from '../linking/kept-command'
import { IncrementalState } from '../rustc/incremental'
import { Outputs } from '../rustc/outputs'
import type { Prepared } from '../rustc/prepared'
import { isCompileRecord, type CompileRecord } from '../rustc/record'
import { isOwnLibrary, isSparingOn, mayShareState } from './conditions'
import { Seeding } from './seeding'

const RECIPE = 'recipe.json'
const REASON = 'the code of a dependency changed, so it is only linked'

interface Recipe {
  /** The compile's `keyBesidesCode`. */
  key: string
  command: string[]
  inputs: DiscoveredInput[]
  record: CompileRecord
  machineOnly: boolean
}

const isRecipe = shaped<Recipe>({
  key: isText,
  command: isTexts,
  inputs: Array.isArray,
  record: isCompileRecord,
  machineOnly: isFlag,
})

/** Call it before rustc runs. It returns what to call once a successful run has been recorded. */
export function keepLink(
  prepared: Prepared,
  state: IncrementalState,
  out: string,
): (recorder: Recorder, record: CompileRecord) => void {
  const { build, unit } = prepared
  remove(keptBeside(state))
  const isWanted = isProgram(unit) && unit.kind !== 'script' && unit.deps.some((dep) => isOwnLibrary(dep.unit))
  if (!isWanted || !isSparingOn(build) || !mayShareState(prepared)) return () => undefined
  const keptCommand = keepCommand(prepared, out)
  return (recorder, record) => {
    const { inputs, outputs } = recorder.finish()
    const kept = keptCommand()
    if (!kept || outputs.length !== 1 || recorder.unstable || record.unobserved !== undefined) return
    const { machineOnly } = recorder
    renameSync(kept.objects, keptBeside(state))
    const recipe = { key: prepared.keyBesidesCode(), command: kept.command, inputs, record, machineOnly }
    writeFileSync(join(keptBeside(state), RECIPE), JSON.stringify(recipe))
  }
}

function keptBeside({ dir }: { dir: string }): string {
  return join(dirname(dir), LINK_INPUTS)
}

/** Makes a program by the linker alone, from this checkout's objects or else the donor's. Returns nothing if rustc has to run. */
export async function linkAgain(prepared: Prepared, recorder: Recorder): Promise<CompileRecord | undefined> {
  const { build, unit, roots, jobSlot } = prepared
  const state =
    isProgram(unit) && !jobSlot.force && !prepared.sandbox.rights
      ? IncrementalState.open(build.session.cache.directories, unit, prepared.sandbox)
      : undefined
  if (!state) return undefined
  const out = state.takeOutDir()
  const outputs = new Outputs(prepared, recorder, out, true, () => undefined)
  try {
    const seeding = new Seeding(prepared, state)
    const objects = keptBeside(seeding.donor ?? state)
    const recipe = readJson(join(objects, RECIPE))
    if (!isRecipe(recipe) || recipe.key !== prepared.keyBesidesCode() || !recorder.areUnchanged(recipe.inputs))
      return undefined
    const name = await runLinker(prepared, { command: recipe.command, objects }, out, jobSlot.start(REASON))
    if (name === undefined || (seeding.donor && !seeding.isDonorUnchanged())) return undefined
    jobSlot.stop(false)
    recorder.adopt(recipe.inputs)
    recorder.machineOnly = recipe.machineOnly
    for (const line of recipe.record.messages) jobSlot.message(roots.decode(line))
    await outputs.store(name)
    return recipe.record
  } finally {
    await outputs.settled()
    state.close(state.earlier !== undefined, state.earlier?.options)
  }
}
