/** Zstandard, which is the compression that cache servers offer. Node has it from 22.15 on. */
import { pipeline, type Readable, type Transform } from 'node:stream'
import { promisify } from 'node:util'
import zlib from 'node:zlib'
import { BadItem } from './client'

interface Frame {
  buffer: Buffer
  engine: { bytesWritten: number }
}

const { createZstdCompress, zstdDecompress } = zlib as {
  createZstdCompress?: (options: { chunkSize: number }) => Transform
  zstdDecompress?: (bytes: Buffer, options: object, done: (error: Error | null, frame: Frame) => void) => void
}
const OPTIONS = { chunkSize: 1 << 18 }

export const HAS_ZSTD = createZstdCompress !== undefined

export function compressed(source: Readable): Readable {
  if (!createZstdCompress) throw new Error('this Node has no Zstandard')
  return pipeline(source, createZstdCompress(OPTIONS), () => undefined)
}

/**
 * Fails with a `BadItem` for bytes that are no Zstandard, or stand for more than `most`. Node's stream ends after one frame,
 * and bazel-remote sends one for each MiB, so the frames are taken one by one.
 */
export async function* decompressed(source: AsyncIterable<Buffer> | Buffer[], most: number): AsyncGenerator<Buffer> {
  const damaged = new BadItem('a download is damaged')
  const chunks: Buffer[] = []
  let length = 0
  for await (const chunk of source) {
    if ((length += chunk.length) > 2 * most + OPTIONS.chunkSize) throw damaged
    chunks.push(chunk)
  }
  for (let rest = Buffer.concat(chunks.splice(0)); rest.length > 0;) {
    const options = { ...OPTIONS, info: true, maxOutputLength: Math.max(1, most) }
    const frame = zstdDecompress && (await promisify(zstdDecompress)(rest, options).catch(() => undefined))
    if (!frame?.engine.bytesWritten) throw damaged
    yield frame.buffer
    rest = rest.subarray(frame.engine.bytesWritten)
  }
}
