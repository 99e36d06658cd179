/** Quick ways to tell that something has not changed, without reading or hashing it. */
import type { Stats } from 'node:fs'

/** Size, mtime, ctime and inode, folded into one number. Equal stamps mean that a file need not be hashed again. */
export type Stamp = number

/** The stamp of a file that was written too recently for its stamp to vouch for it. It equals no real stamp. */
export const UNTRUSTED: Stamp = -1
const MISSING: Stamp = 0

const floats = new Float64Array(4)
const words = new Uint32Array(floats.buffer)

export function stampOf(stats: Stats | undefined): Stamp {
  if (!stats) return MISSING
  floats[0] = stats.size
  floats[1] = stats.mtimeMs
  floats[2] = stats.ctimeMs
  floats[3] = stats.ino
  return fold(words)
}

/** How many milliseconds a file's datestamps may lag. A ctime of a whole second suggests a file system without fractions. */
export function clockSlack(stats: Stats): number {
  return stats.ctimeMs % 1000 === 0 ? 2000 : 0
}

/** The stamp, unless another write within the same tick of the file system's clock could leave it unchanged. */
export function trustedStampOf(stats: Stats | undefined): Stamp {
  return stats && Date.now() - stats.ctimeMs < 20 + clockSlack(stats) ? UNTRUSTED : stampOf(stats)
}

/** The stamp of a file that tpkg has just placed. It is trusted at once, since a later write would change its fractional mtime. */
export function ownStampOf(stats: Stats | undefined): Stamp {
  return stats && stats.mtimeMs % 1000 !== 0 ? stampOf(stats) : UNTRUSTED
}

/** A quick 53-bit hash, to notice change. It is no defence against an adversary and never part of a key. */
export function fingerprint(text: string): string {
  return fold(Buffer.from(text)).toString(36)
}

/** As `fingerprint`, for many bytes, which it takes four at a time. It spares a quick command the loading of `node:crypto`. */
export function checksum(bytes: Uint8Array): string {
  const padded = new Uint32Array(Math.ceil(bytes.length / 4) + 1)
  new Uint8Array(padded.buffer).set(bytes)
  padded[padded.length - 1] = bytes.length
  return fold(padded).toString(36)
}

function fold(values: Uint32Array | Uint8Array): number {
  let high = 0x811c9dc5
  let low = values.length
  // An iterator would make garbage for every number, until V8 has compiled this.
  for (let i = 0; i < values.length; i++) {
    const value = values[i] ?? 0
    high = Math.imul(high ^ value, 0x9e3779b1)
    high ^= high >>> 15
    low = Math.imul(low ^ value, 0x85ebca6b) + high
    low ^= low >>> 13
  }
  return (high >>> 11) * 2 ** 32 + (low >>> 0) + 1
}
