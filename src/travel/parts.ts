/**
 * A part of an archive is one Brotli stream of blobs. Parts are packed and unpacked side by side, and one that an earlier archive
 * has already is copied from there.
 */
import { createReadStream, createWriteStream, rmSync } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import { constants, createBrotliCompress, createBrotliDecompress } from 'node:zlib'
import { isNumber, isText, listOf, shaped } from '../base/shapes'
import { statOf } from '../files/status'
import { receive } from '../remote/client'
import type { Session } from '../workcache/cache'
import type { Blob } from '../workcache/store'
import { ByteReader } from './byte-reader'

const CHUNK = 1 << 20
/** The quality from which Brotli looks through all of a large window, and so finds what one file shares with an earlier one. */
const QUALITY = 3
const [SMALLEST_WINDOW, LARGEST_WINDOW] = [25, 27]

export interface Part {
  blobs: Blob[]
  /** Its compressed bytes. */
  packed: Blob
}

/** A part in a file, from the offset `start` on. */
export interface PlacedPart extends Part {
  file: string
  start: number
}

const isBlob = shaped<Blob>({ digest: (it): it is string => isText(it) && /^[0-9a-f]{64}$/.test(it), size: isNumber })
export const isPart = shaped<Part>({ blobs: listOf(isBlob), packed: isBlob })

export function bytesOf({ file, start, packed }: PlacedPart): AsyncIterable<Buffer> {
  return createReadStream(file, { start, end: start + packed.size - 1, highWaterMark: CHUNK })
}

/** Compresses blobs into a temporary file. `pathOf` says where each is. */
export async function pack(
  { cache, signal }: Session,
  blobs: Blob[],
  pathOf: (blob: Blob) => string,
): Promise<PlacedPart> {
  const total = blobs.reduce((sum, { size }) => sum + size, 0)
  const window = Math.min(LARGEST_WINDOW, Math.max(SMALLEST_WINDOW, Math.ceil(Math.log2(total + 1))))
  const params = {
    [constants.BROTLI_PARAM_QUALITY]: QUALITY,
    [constants.BROTLI_PARAM_LARGE_WINDOW]: 1,
    [constants.BROTLI_PARAM_LGWIN]: window,
  }
  const contents = async function* (): AsyncGenerator<Buffer> {
    for (const blob of blobs) yield* createReadStream(pathOf(blob), { highWaterMark: CHUNK })
  }
  const file = cache.scratch.freePath()
  let digest = ''
  const save = async (source: AsyncIterable<Buffer>): Promise<void> => {
    digest = await receive(source, Infinity, createWriteStream(file))
  }
  await pipeline(contents, createBrotliCompress({ params, chunkSize: CHUNK }), save, { signal })
  return { blobs, packed: { digest, size: statOf(file)?.size ?? 0 }, file, start: 0 }
}

/** Copies a part into a temporary file. Returns nothing if it is damaged. */
export async function copyOf({ cache }: Session, part: PlacedPart): Promise<PlacedPart | undefined> {
  const file = cache.scratch.freePath()
  const copying = async (): Promise<string> => receive(bytesOf(part), part.packed.size, createWriteStream(file))
  return (await copying().catch(() => '')) === part.packed.digest ? { ...part, file, start: 0 } : undefined
}

/** Puts each blob that has the right digest in the store. It throws if the stream is damaged. */
export async function unpack({ cache, signal }: Session, part: PlacedPart): Promise<void> {
  const store = async (source: AsyncIterable<Buffer>): Promise<void> => {
    const reader = new ByteReader(source)
    for (const blob of part.blobs) {
      const temporary = cache.scratch.freePath()
      const sink = createWriteStream(temporary, { highWaterMark: 4 * CHUNK })
      const isSound = (await receive(reader.chunks(blob.size), blob.size, sink)) === blob.digest
      if (!isSound || statOf(temporary)?.size !== blob.size || cache.store.has(blob)) rmSync(temporary)
      else {
        cache.store.adopt(temporary, blob)
        cache.results.addUnheld([{ type: 'file', name: '', executable: false, ...blob }])
      }
    }
    await reader.end()
  }
  const params = { [constants.BROTLI_DECODER_PARAM_LARGE_WINDOW]: 1 }
  await pipeline(bytesOf(part), createBrotliDecompress({ params, chunkSize: CHUNK }), store, { signal })
}
