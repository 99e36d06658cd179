import { createHash } from 'node:crypto'
import { closeSync, openSync, readSync } from 'node:fs'
import { nativePath } from '../base/bytes'
import { once } from '../base/memo'
import { LARGE_FILE, statOf } from './status'

/** The SHA-256 of some bytes, in hex. */
export type Digest = string

export function sha256(data: string | Uint8Array): Digest {
  return createHash('sha256').update(data).digest('hex')
}

/** Tells a digest from a word that stands in its place, such as `none`. */
export function isDigest(value: string): boolean {
  return value.length === 64
}

/** Sixteen hex digits that name plain data. */
export function shortHash(data: unknown): string {
  return sha256(typeof data === 'string' ? data : JSON.stringify(data)).slice(0, 16)
}

const PIECE = 1 << 18
/** A new buffer for each file would make V8 collect garbage far more often. */
const shared = once(() => Buffer.allocUnsafe(PIECE))

/** Reads a file piece by piece into `buffer`. A piece is valid only until the next is asked for. */
export function* chunksOf(path: string, buffer: Buffer): Generator<Buffer> {
  const fd = openSync(nativePath(path), 'r')
  try {
    for (let count; (count = readSync(fd, buffer)) > 0;) yield buffer.subarray(0, count)
  } finally {
    closeSync(fd)
  }
}

export function digestFile(path: string): Digest {
  const hash = createHash('sha256')
  for (const chunk of chunksOf(path, shared())) hash.update(chunk)
  return hash.digest('hex')
}

/** As `digestFile`, but lets other work go on while a large file is hashed. */
export async function digestLargeFile(path: string, size = statOf(path)?.size ?? 0): Promise<Digest> {
  if (size < LARGE_FILE) return digestFile(path)
  const hash = createHash('sha256')
  for (const chunk of chunksOf(path, shared())) {
    hash.update(chunk)
    if (chunk.length === PIECE) await new Promise(setImmediate)
  }
  return hash.digest('hex')
}
