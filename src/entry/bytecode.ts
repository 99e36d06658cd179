/** Loads a bundle with the bytecode that V8 made of it last time, which takes a tenth of the time of compiling it. */
import { readFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { Script } from 'node:vm'
import { stampOf, statOf } from '../system/facts'
import { sha256 } from '../system/hash'
import { writeQuietly } from '../workcache/replay'

export interface Loaded<Exports> {
  exports: Exports
  /** Call it after using the bundle, so that what that compiled on the way is kept too. */
  keep: () => void
}

export function loadWithBytecode<Exports>(bundle: string, kept: string): Loaded<Exports> {
  // V8 checks its own version, but neither that the source is the same nor that the bytes are whole.
  const sealOf = (bytecode: Buffer): string => sha256(`${stampOf(statOf(bundle))} ${sha256(bytecode)}`)
  const stored = statOf(kept)?.isFile() ? readFileSync(kept) : Buffer.alloc(0)
  const cachedData = stored.toString('latin1', 0, 64) === sealOf(stored.subarray(64)) ? stored.subarray(64) : undefined

  const source = `(function (module, exports, require, __dirname) {${readFileSync(bundle, 'utf8')}\n})`
  const script = new Script(source, { filename: bundle, cachedData })
  const module = { exports: {} as Exports }
  ;(script.runInThisContext() as (...args: unknown[]) => void)(module, module.exports, require, dirname(bundle))
  const keep = (): void => {
    if (cachedData && !script.cachedDataRejected) return
    const bytecode = script.createCachedData()
    writeQuietly(kept, Buffer.concat([Buffer.from(sealOf(bytecode)), bytecode]))
  }
  return { exports: module.exports, keep }
}
