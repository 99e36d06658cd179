/**
 * Lets an empty cache take its results back from a target directory, which is all that some CI and Docker set-ups keep. Each
 * unit's result is written where Cargo has its fingerprint, so a tool that prunes by package keeps both or neither.
 */
import { rmSync } from 'node:fs'
import { isText, oneOf, parseJson, shaped } from '../base/shapes'
import type { BuildContext, UnitResult } from '../execute/artifacts'
import { isStandInRecord } from '../execute/edits/stand-in'
import { checkoutOutDir, outDirIn } from '../execute/script/command'
import { isScriptRecord } from '../execute/script/run'
import { fillingOf, unfill, type Filling } from '../execute/source-paths/fill'
import { digestLargeFile, sha256 } from '../files/hash'
import { readJson, statOf } from '../files/status'
import { cloneFile, writeAtomically } from '../files/write'
import { join } from '../os/path'
import { isIntermediate } from '../unit/file-names'
import { links, type CompileUnit, type ScriptUnit } from '../unit/unit'
import { KEY_FORMAT } from '../workcache/inputs'
import { filesOf, isResult, isWellFormed, serialise, type FileOutput, type Result } from '../workcache/results'
import type { TargetDir } from '../workspace/target-dir'

const FORMAT = `1, keys ${KEY_FORMAT}`

interface ResultRecord {
  format: string
  /** The digest of `result`, which is JSON. */
  id: string
  result: string
  /** What was filled into the placed copy of a linked file. */
  filling?: Filling
}

const isRecord = shaped<ResultRecord>({ format: oneOf(FORMAT), id: isText, result: isText })

export class TargetRecords {
  constructor(
    private readonly targetDir: TargetDir,
    /** Where a compile's output is placed. */
    private readonly pathOf: (unit: CompileUnit, name: string) => string,
  ) {}

  /** Call it once a unit's files are placed. `isWritten` says that one of them was not there yet. */
  async write(
    build: BuildContext,
    unit: CompileUnit | ScriptUnit,
    { outcome }: UnitResult,
    isWritten: boolean,
  ): Promise<void> {
    const file = this.fileOf(unit)
    if (!outcome || (outcome.from === 'last' && !isWritten && statOf(file))) return
    if (!outcome.stored || isStandInRecord(outcome.value)) return rmSync(file, { force: true })
    const filling = unit.type === 'compile' && links(unit) ? await fillingOf(build, unit) : undefined
    const record: ResultRecord = { format: FORMAT, id: outcome.id, result: serialise(outcome), filling }
    writeAtomically(file, JSON.stringify(record))
  }

  /** Adds the unit's recorded result to the cache, if all its files are there and have their digests. */
  async takeBack(build: BuildContext, unit: CompileUnit | ScriptUnit): Promise<void> {
    const { results } = build.session.cache
    const record = statOf(this.fileOf(unit)) && readJson(this.fileOf(unit))
    if (!isRecord(record) || results.has(record.id) || sha256(record.result) !== record.id) return
    const result = parseJson(record.result, isResult)
    // Where the cache has another result of that key, `--rebuild` may have replaced this one.
    if (!result || !isWellFormed(result) || serialise(result) !== record.result || results.latest(result.key)) return
    for (const file of filesOf(result)) {
      const path = unit.type === 'script' ? scriptFile(build, unit, result, file) : this.pathOf(unit, file.name)
      const filling = unit.type === 'compile' && !isIntermediate(unit, file.name) ? record.filling : undefined
      if (!(await store(build, file, path, filling)))
        return results.addUnheld(result.outputs.slice(0, result.outputs.indexOf(file)))
    }
    results.add({ ...result, id: record.id })
  }

  /** trybuild takes any `.json` file in that directory for Cargo's. */
  private fileOf(unit: CompileUnit | ScriptUnit): string {
    return join(this.targetDir.fingerprintDir(unit, unit.id), 'tpkg-result')
  }
}

/** The outputs of a script that ran in the cache are named from a directory above its `OUT_DIR`. */
function scriptFile(build: BuildContext, unit: ScriptUnit, { value }: Result, { name }: FileOutput): string {
  const top = isScriptRecord(value) && value.cacheName !== undefined ? `${outDirIn('', build, unit)}/` : ''
  return join(checkoutOutDir(build, unit), name.slice(top.length))
}

/** Returns whether the store has the blob now. */
async function store(
  { session }: BuildContext,
  blob: FileOutput,
  path: string,
  filling: Filling | undefined,
): Promise<boolean> {
  const { cache } = session
  if (cache.store.has(blob)) return true
  const stats = statOf(path)
  if (!stats?.isFile() || stats.size !== blob.size) return false
  const copy = cache.scratch.freePath()
  try {
    await cloneFile(path, copy)
    if (filling) unfill(copy, filling)
    if ((await digestLargeFile(copy, blob.size)) !== blob.digest) return false
    cache.store.adopt(copy, blob)
    return true
  } catch {
    return false
  } finally {
    rmSync(copy, { force: true })
  }
}
