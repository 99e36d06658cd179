/**
 * Keeps the linker's command and a program's objects beside its incremental state. While the metadata of its dependencies
 * is the same, rustc would make the same objects, so the linker alone can make the program.
 */
import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { basename, delimiter, dirname, join } from 'node:path'
import { isFlag, isText, isTexts, shaped } from '../../base/shapes'
import { readJson, statOf } from '../../files/status'
import { makeDir, remove } from '../../files/write'
import { runProcess } from '../../process/run'
import { isProgram } from '../../unit/unit'
import type { DiscoveredInput } from '../../workcache/inputs'
import type { Recorder } from '../../workcache/recorder'
import { environmentOf } from '../rustc/command'
import { IncrementalState } from '../rustc/incremental'
import { Outputs } from '../rustc/outputs'
import type { Prepared } from '../rustc/prepared'
import { isCompileRecord, type CompileRecord } from '../rustc/record'
import { isOwnLibrary, isSparingOn, whyUnknown } from './conditions'

/** If this file is in the output directory, the tracer writes the linker's arguments to it, and links the objects beside it. */
const ARGUMENTS = 'link-inputs/arguments'
const RECIPE = 'recipe.json'
const REASON = 'the code of a dependency changed, so it is only linked'

interface Recipe {
  /** The compile's `keyBesidesCode`. */
  key: string
  /** The linker and its arguments, and the output directory that they name. */
  command: string[]
  out: string
  inputs: DiscoveredInput[]
  record: CompileRecord
  machineOnly: boolean
}

const isRecipe = shaped<Recipe>({
  key: isText,
  command: isTexts,
  out: isText,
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
  remove(state.linkDir)
  const isWanted = isProgram(unit) && unit.kind !== 'script' && unit.deps.some((dep) => isOwnLibrary(dep.unit))
  if (!isWanted || !isSparingOn(build) || whyUnknown(prepared) !== undefined) return () => undefined
  const list = join(out, ARGUMENTS)
  makeDir(dirname(list))
  writeFileSync(list, '')
  return (recorder, record) => {
    const { inputs, outputs } = recorder.finish()
    const command = readFileSync(list, 'utf8').split('\0').slice(0, -1)
    // rustc's other temporary files are gone. The directory that it offers for import libraries is empty on Linux.
    const isKept = (arg: string, i: number): boolean =>
      !arg.includes(out) || ['-o', '-L'].includes(command[i - 1] ?? '') || !!statOf(join(dirname(list), basename(arg)))
    const isWhole = command.includes('-o') && command.every(isKept) && outputs.length === 1
    if (!isWhole || recorder.unstable || record.unobserved !== undefined) return
    const { machineOnly } = recorder
    const recipe: Recipe = { key: prepared.keyBesidesCode(), command, out, inputs, record, machineOnly }
    renameSync(dirname(list), state.linkDir)
    writeFileSync(join(state.linkDir, RECIPE), JSON.stringify(recipe))
  }
}

/** Makes a program by the linker alone. Returns nothing if rustc has to run. */
export async function linkAgain(prepared: Prepared, recorder: Recorder): Promise<CompileRecord | undefined> {
  const { build, unit, roots, jobSlot } = prepared
  const state =
    isProgram(unit) && !jobSlot.force ? IncrementalState.open(build.session.cache.directories, unit) : undefined
  if (!state) return undefined
  const out = state.takeOutDir()
  const outputs = new Outputs(prepared, recorder, out, true, () => undefined)
  try {
    const recipe = readJson(join(state.linkDir, RECIPE))
    if (!isRecipe(recipe) || recipe.key !== prepared.keyBesidesCode() || !recorder.areUnchanged(recipe.inputs))
      return undefined
    const name = await runLinker(prepared, recipe, state.linkDir, out)
    if (name === undefined) return undefined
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

/** Returns the program's name. If the linker has anything to say, rustc has to word that. */
async function runLinker(
  prepared: Prepared,
  recipe: Recipe,
  objects: string,
  out: string,
): Promise<string | undefined> {
  const { build, unit, jobSlot } = prepared
  const { session, toolchain } = build
  const [program = '', ...args] = recipe.command.map((arg, i) =>
    arg.startsWith(`${recipe.out}/`) ? join(recipe.command[i - 1] === '-o' ? out : objects, basename(arg)) : arg,
  )
  const tools = join(toolchain.sysroot, 'lib', 'rustlib', toolchain.host, 'bin')
  const own = environmentOf(prepared)
  const { env, descriptors } = jobSlot.start(REASON)
  const PATH = [tools, own.PATH ?? session.reader.environment.PATH].filter(Boolean).join(delimiter)
  const command = { program, args, cwd: unit.pkg.anchor, env: { ...own, ...env, PATH, LC_ALL: 'C' } }
  const exit = await runProcess(session, command, { descriptors }).catch(() => undefined)
  const path = args[args.indexOf('-o') + 1] ?? ''
  if (exit?.code === 0 && exit.stdout + exit.stderr === '' && statOf(path)) return basename(path)
  rmSync(path, { force: true })
  return undefined
}
