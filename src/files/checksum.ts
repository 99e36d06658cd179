/** Bytes with a digest before them, of themselves and of what they were made from. One check finds damage and staleness. */
import { readFileSync } from 'node:fs'
import { sha256 } from './hash'
import { statOf } from './status'

const DIGEST_BYTES = 64

const checksumOf = (madeFrom: string, body: Buffer): string => sha256(`${madeFrom} ${sha256(body)}`)

export function withChecksum(madeFrom: string, body: Buffer): Buffer {
  return Buffer.concat([Buffer.from(checksumOf(madeFrom, body)), body])
}

/** Returns the body of a file, if that is there and whole, and was made from the same things. */
export function readChecked(file: string, madeFrom: string): Buffer | undefined {
  try {
    const stored = statOf(file) && readFileSync(file)
    const body = stored?.subarray(DIGEST_BYTES)
    return body && stored?.toString('latin1', 0, DIGEST_BYTES) === checksumOf(madeFrom, body) ? body : undefined
  } catch {
    return undefined
  }
}
