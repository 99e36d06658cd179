/** Bytes with a digest before them, of themselves and of what they were made from. One check finds damage and staleness. */
import { sha256 } from './hash'

const DIGEST_BYTES = 64

const checksumOf = (madeFrom: string, body: Buffer): string => sha256(`${madeFrom} ${sha256(body)}`)

export function withChecksum(madeFrom: string, body: Buffer): Buffer {
  return Buffer.concat([Buffer.from(checksumOf(madeFrom, body)), body])
}

/** Returns the body, if it is whole and was made from the same things. */
export function checkedBody(madeFrom: string, stored: Buffer): Buffer | undefined {
  const body = stored.subarray(DIGEST_BYTES)
  return stored.toString('latin1', 0, DIGEST_BYTES) === checksumOf(madeFrom, body) ? body : undefined
}
