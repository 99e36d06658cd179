/**
 * Keeps the linker's command and a program's objects beside its incremental state. While the metadata of its dependencies
 * is the same, rustc would make the same objects, so the linker alone can make the program.
 */
import { readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { basename, delimiter, dirname, join } from 'node:path'
import { isFlag, isText, isTexts, shaped } from '../../base/shapes'
import { isWithin } from '../../files/paths'
import { readJson, statOf } from '../../files/status'
import { makeDir, remove } from '../../files/write'
import { runProcess } from '../../process/run'
import { isProgram } from '../../unit/unit'
import type { DiscoveredInput } from '../../workcache/inputs'
import type { Recorder } from '../../workcache/recorder'
import { Roots } from '../../workcache/roots'
import { environmentOf } from '../rustc/command'
import { IncrementalState } from '../rustc/incremental'
import { Outputs } from '../rustc/outputs'
import type { Prepared } from '../rustc/prepared'
import { isCompileRecord, type CompileRecord } from '../rustc/record'
import { isOwnLibrary, isSparingOn, mayShareState } from './conditions'
import { OWN_DEPS } from './own-deps'
import { Seeding } from './seeding'

export const LINK_INPUTS = 'link-inputs'
/** If this file is in the output directory, the tracer writes the linker's arguments to it, and links the objects beside it. */
const ARGUMENTS = `${LINK_INPUTS}/arguments`
const RECIPE = 'recipe.json'
const REASON = 'the code of a dependency changed, so it is only linked'

interface Recipe {
  /** The compile's `keyBesidesCode`. */
  key: string
  /** The linker and its arguments, with the roots encoded. Those are the roots of `withLinkDirs`. */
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
  const list = join(out, ARGUMENTS)
  makeDir(dirname(list))
  writeFileSync(list, '')
  return (recorder, record) => {
    const { inputs, outputs } = recorder.finish()
    const command = readFileSync(list, 'utf8').split('\0').slice(0, -1)
    const portable = command.flatMap((arg, i) => portableArgument(prepared, out, arg, command[i - 1]))
    const isWhole = command.includes('-o') && !portable.includes(undefined) && outputs.length === 1
    if (!isWhole || recorder.unstable || record.unobserved !== undefined) return
    const { machineOnly } = recorder
    renameSync(dirname(list), keptBeside(state))
    const recipe = { key: prepared.keyBesidesCode(), command: portable, inputs, record, machineOnly }
    writeFileSync(join(keptBeside(state), RECIPE), JSON.stringify(recipe))
  }
}

function keptBeside({ dir }: { dir: string }): string {
  return join(dirname(dir), LINK_INPUTS)
}

/** The roots that stand for the directories of one link. */
function withLinkDirs({ roots, build }: Prepared, out: string, objects: string): Roots {
  return new Roots({ ...roots.dirs, out, objects, libraries: build.depsDir })
}

/** An argument in a form that serves any checkout, or `undefined` if it names a file of rustc's that has not been kept. */
function portableArgument(prepared: Prepared, out: string, arg: string, previous = ''): string | undefined | [] {
  const objects = join(out, LINK_INPUTS)
  const roots = withLinkDirs(prepared, out, objects)
  if (arg.startsWith('-Wl,--dependency-file=') && arg.includes(prepared.build.session.cache.dir)) return []
  // The directory that rustc offers for import libraries is empty on Linux.
  if (!arg.includes(out) || previous === '-o' || (previous === '-L' && arg.endsWith('/raw-dylibs')))
    return roots.encode(arg)
  const deps = join(out, OWN_DEPS)
  if (isWithin(arg, deps)) return roots.encode(prepared.build.depsDir + arg.slice(deps.length))
  const kept = join(objects, basename(arg))
  return arg.endsWith('.o') && statOf(kept) ? roots.encode(kept) : undefined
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
    const name = await runLinker(prepared, recipe, objects, out)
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

/** Returns the program's name. If the linker has anything to say, rustc has to word that. */
async function runLinker(
  prepared: Prepared,
  recipe: Recipe,
  objects: string,
  out: string,
): Promise<string | undefined> {
  const { build, unit, jobSlot } = prepared
  const { session, toolchain } = build
  const roots = withLinkDirs(prepared, out, objects)
  const [program = '', ...args] = recipe.command.map((arg) => roots.decode(arg))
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
