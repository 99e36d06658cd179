import { createHash } from 'node:crypto'
import { closeSync, openSync, readSync } from 'node:fs'

/** The SHA-256 of some bytes, in hex. */
export type Digest = string

export function sha256(data: string | Uint8Array): Digest {
  return createHash('sha256').update(data).digest('hex')
}

/** Sixteen hex digits that name plain data. */
export function shortHash(data: unknown): string {
  return sha256(typeof data === 'string' ? data : JSON.stringify(data)).slice(0, 16)
}

/** Reads a file piece by piece. A piece is valid only until the next is asked for. */
export function* chunksOf(path: string, size: number): Generator<Buffer> {
  const fd = openSync(path, 'r')
  try {
    const buffer = Buffer.allocUnsafe(Math.min(size + 1, 1 << 20))
    for (let count; (count = readSync(fd, buffer)) > 0;) yield buffer.subarray(0, count)
  } finally {
    closeSync(fd)
  }
}

export function digestFile(path: string, size: number): Digest {
  const hash = createHash('sha256')
  for (const chunk of chunksOf(path, size)) hash.update(chunk)
  return hash.digest('hex')
}

/** As `digestFile`, but lets other work go on between the pieces of a large file. */
export async function digestLargeFile(path: string, size: number): Promise<Digest> {
  const hash = createHash('sha256')
  for (const chunk of chunksOf(path, size)) {
    hash.update(chunk)
    if (size > chunk.length) await new Promise(setImmediate)
  }
  return hash.digest('hex')
}
