/** Loads a bundle with V8's cached bytecode, which takes a tenth of the time of compiling it. */
import { isAscii } from 'node:buffer'
import { readFileSync } from 'node:fs'
import { Script } from 'node:vm'
import { attempt } from '../base/attempt'
import { sha256 } from '../files/hash'
import { stampOf } from '../files/stamps'
import { statOf } from '../files/status'
import { writeQuietly } from '../files/write'
import { dirname } from '../os/path'

export interface Loaded<Exports> {
  exports: Exports
  /**
   * Saves the bytecode. `activities` names the kinds of thing that this run did. V8 compiles only the functions that are
   * called, so the file is written again whenever a run does something that it does not cover yet.
   */
  keep: (activities: Set<string>) => void
}

/** The bundle that carries out a command line. */
export const INVOCATION = `${__dirname}/invocation.js`

const OPENING = Buffer.from('(function (module, exports, require, __dirname) {')
const CLOSING = Buffer.from('\n})')

/** `kept` is the bytecode's file. It is ignored if it is damaged, or was made from another bundle or by another Node. */
export function loadWithBytecode<Exports>(bundle: string, kept: string): Loaded<Exports> {
  const madeFrom = identityOf(bundle)
  const body = readChecked(kept, madeFrom)
  const cachedData = body?.subarray(body.indexOf('\n') + 1)
  const script = new Script(sourceOf(bundle), { filename: bundle, cachedData })
  const covered = body && !script.cachedDataRejected ? body.toString('utf8', 0, body.indexOf('\n')).split(' ') : []
  const module = { exports: {} as Exports }
  ;(script.runInThisContext() as (...args: unknown[]) => void)(module, module.exports, require, dirname(bundle))
  const keep = (activities: Set<string>): void => {
    if ([...activities].every((word) => covered.includes(word))) return
    const header = `${[...new Set([...covered, ...activities])].join(' ')}\n`
    const made = Buffer.concat([Buffer.from(header), script.createCachedData()])
    writeQuietly(kept, Buffer.concat([Buffer.from(checksumOf(madeFrom, made)), made]))
  }
  return { exports: module.exports, keep }
}

/**
 * Identifies a bundle and this Node, since V8 does not check that bytecode fits its source. Call this before reading the
 * bundle, so that old bytecode is never saved under the identity of a bundle that was installed meanwhile.
 */
function identityOf(bundle: string): string {
  return `${stampOf(statOf(bundle))} ${process.version}`
}

function sourceOf(bundle: string): string {
  const bytes = Buffer.concat([OPENING, readFileSync(bundle), CLOSING])
  // Latin-1 decodes much faster than UTF-8, and gives the same text for ASCII.
  return bytes.toString(isAscii(bytes) ? 'latin1' : 'utf8')
}

const CHECKSUM_BYTES = 64

const checksumOf = (madeFrom: string, body: Buffer): string => sha256(`${madeFrom} ${sha256(body)}`)

/** The file holds a checksum and a body: a line of the activities that it covers, then the bytecode. Returns a sound body. */
function readChecked(file: string, madeFrom: string): Buffer | undefined {
  const stored = statOf(file) && attempt(() => readFileSync(file))
  const body = stored?.subarray(CHECKSUM_BYTES)
  return body && stored?.toString('latin1', 0, CHECKSUM_BYTES) === checksumOf(madeFrom, body) ? body : undefined
}
