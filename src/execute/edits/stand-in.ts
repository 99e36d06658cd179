/**
 * A stand-in takes the place of an edited library's result. It has the baseline's metadata, so that the dependents' keys stay
 * the same, and the present code, diagnostics and inputs. It is stored as a result, for this machine alone.
 */
import { rmSync } from 'node:fs'
import { isText, isTexts, listOf, shaped } from '../../base/shapes'
import { sha256 } from '../../files/hash'
import { join } from '../../os/path'
import { actionKey } from '../../workcache/inputs'
import { filesOf, serialise, type FileOutput, type StoredResult } from '../../workcache/results'
import { dropResults } from '../../workcache/trim'
import type { Compilation } from '../rustc/compile'
import type { CompileRecord } from '../rustc/record'
import { isOptimised } from './conditions'
import { joinRlibs } from './objects/rlib'

/** A source whose text is no longer the one that the metadata describes. */
export interface EditedFile {
  /** Its name among the inputs. */
  name: string
  /** See `FileEdit.formerPlaces`. */
  formerPlaces: string[]
}

export interface StandInRecord extends CompileRecord {
  /** The IDs of the two results that it is made from. */
  baseline: string
  present: string
  edited: EditedFile[]
}

export const isStandInRecord = shaped<StandInRecord>({
  baseline: isText,
  present: isText,
  edited: listOf(shaped<EditedFile>({ name: isText, formerPlaces: isTexts })),
})

export type StandIn = StoredResult & { value: StandInRecord }

export function isStandIn(result: StoredResult | undefined): result is StandIn {
  return isStandInRecord(result?.value)
}

/** Throws if the two results cannot be joined, with words that can follow "because". */
export async function makeStandIn(
  compilation: Compilation,
  baseline: StoredResult,
  present: StoredResult & { value: CompileRecord },
  edited: EditedFile[],
): Promise<StandIn> {
  const { build, unit } = compilation
  const { cache } = build.session
  const metadata = outputOf(baseline, '.rmeta')
  const others = filesOf(present).filter(({ name }) => !/\.(rmeta|rlib)$/.test(name))
  const made = {
    key: actionKey({ baseline: baseline.id, present: present.id, unit: unit.id }),
    inputs: present.inputs,
    outputs:
      unit.emit === 'link' ? [await joinedRlib(compilation, baseline, present), metadata, ...others] : [metadata],
    value: { ...present.value, baseline: baseline.id, present: present.id, edited },
    machineOnly: true,
  }
  const standIn = { ...made, id: sha256(serialise(made)) }
  const series = `stand-in ${unit.id} ${unit.pkg.dir}`
  cache.results.add(standIn)
  cache.results.addDraft(series, standIn)
  dropResults(
    cache,
    cache.results.surplusDrafts(series).filter((id) => id !== standIn.id),
  )
  return standIn
}

async function joinedRlib(
  { build, unit }: Compilation,
  baseline: StoredResult,
  present: StoredResult,
): Promise<FileOutput> {
  const { store, scratch } = build.session.cache
  const [earlier, own] = [outputOf(baseline, '.rlib'), outputOf(present, '.rlib')]
  if (!store.has(earlier)) throw new Error('its earlier code has been trimmed')
  const joined = scratch.freePath()
  try {
    joinRlibs(
      { earlier: store.path(earlier.digest), present: join(build.depsDir, own.name), joined },
      isOptimised(unit),
    )
    return { ...own, ...(await store.add(joined)) }
  } finally {
    rmSync(joined, { force: true })
  }
}

function outputOf(result: StoredResult, extension: string): FileOutput {
  const file = filesOf(result).find(({ name }) => name.endsWith(extension))
  if (!file) throw new Error(`rustc has written no ${extension} file`)
  return file
}

/** Puts a stand-in's files where dependents look. Returns false, and changes nothing, if one is lost. */
export function linkStandIn({ build }: Compilation, standIn: StandIn): boolean {
  const { store, results } = build.session.cache
  const files = filesOf(standIn)
  if (!files.every((file) => store.has(file))) return false
  // A check that is answered by a build has that build's rlib beside it, with the present metadata inside.
  rmSync(join(build.depsDir, outputOf(standIn, '.rmeta').name.replace(/rmeta$/, 'rlib')), { force: true })
  for (const file of files) store.link(file, join(build.depsDir, file.name))
  for (const id of [standIn.id, standIn.value.baseline]) results.renew(id)
  return true
}
