/** Loads a bundle with the bytecode that V8 made of it last time, which takes a tenth of the time of compiling it. */
import { isAscii } from 'node:buffer'
import { readFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { Script } from 'node:vm'
import { checkedBody, withChecksum } from '../system/checksum'
import { stampOf, statOf } from '../system/facts'
import { writeQuietly } from '../workcache/replay'

export interface Loaded<Exports> {
  exports: Exports
  /**
   * Call it after using the bundle, with a word for each kind of thing that it did. V8 compiles only the functions that
   * are called, so the bytecode is written again whenever one of these words is new.
   */
  keep: (deeds: Set<string>) => void
}

const OPENING = Buffer.from('(function (module, exports, require, __dirname) {')
const CLOSING = Buffer.from('\n})')

/** The file holds a checksum, a line of the words that its bytecode covers, and the bytecode. */
export function loadWithBytecode<Exports>(bundle: string, kept: string): Loaded<Exports> {
  // V8 checks its own version, but neither that the source is the same nor that the bytes are whole. The stamp is
  // taken before the bundle is read, so that bytecode never passes for that of a bundle which has replaced it since.
  const madeFrom = String(stampOf(statOf(bundle)))
  const stored = statOf(kept)?.isFile() ? readFileSync(kept) : Buffer.alloc(0)
  const body = checkedBody(madeFrom, stored)
  const cachedData = body?.subarray(body.indexOf('\n') + 1)

  const bytes = Buffer.concat([OPENING, readFileSync(bundle), CLOSING])
  // Decoding UTF-8 and joining texts would each take longer than all the reading.
  const source = bytes.toString(isAscii(bytes) ? 'latin1' : 'utf8')
  const script = new Script(source, { filename: bundle, cachedData })
  const covered = body && !script.cachedDataRejected ? body.toString('utf8', 0, body.indexOf('\n')).split(' ') : []
  const module = { exports: {} as Exports }
  ;(script.runInThisContext() as (...args: unknown[]) => void)(module, module.exports, require, dirname(bundle))
  const keep = (deeds: Set<string>): void => {
    if ([...deeds].every((word) => covered.includes(word))) return
    const words = [...new Set([...covered, ...deeds])].join(' ')
    const next = Buffer.concat([Buffer.from(`${words}\n`), script.createCachedData()])
    writeQuietly(kept, [withChecksum(madeFrom, next)])
  }
  return { exports: module.exports, keep }
}
