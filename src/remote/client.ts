/** What the team cache needs of a server, whichever protocol that speaks. */
import { createHash } from 'node:crypto'
import { Readable, Writable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { sha256 } from '../files/hash'
import type { Blob } from '../workcache/store'

export const DIGEST = /^[0-9a-f]{64}$/
export const MOST_IN_MEMORY = 64 << 20
/** Smaller blobs are sent as they are. */
export const WORTH_COMPRESSING = 1 << 12
/** The slowest acceptable transfer, in bytes a second. */
export const SLOWEST = 100_000
/** The pauses before the second and the third try of a request that failed for the moment. */
export const PAUSES_MS = [100, 400]

/** One entry or file is missing, damaged or refused. The server may still serve all the others. */
export class BadItem extends Error {}

/** The blobs of an entry, by path. */
export type Listing = Map<string, Blob>

/** A blob to send. It may be opened more than once. */
export interface Upload extends Blob {
  open: () => Readable
}

export interface CacheClient {
  getEntry(key: string): Promise<Listing | undefined>
  /** Every blob that it lists must have been put first. */
  putEntry(key: string, listing: Listing): Promise<void>
  /** Streams a blob into `sink`, and fails unless it has the right digest. Answers false if the server has none. */
  getBlob(blob: Blob, sink: () => Writable): Promise<boolean>
  putBlob(upload: Upload): Promise<void>
  /** Whether the server says that it has lost a blob. One that cannot be asked is taken to have it. */
  lacksBlob(blob: Blob): Promise<boolean>
  close(): void
}

export function uploadOf(bytes: Uint8Array): Upload {
  return { digest: sha256(bytes), size: bytes.length, open: () => Readable.from([bytes]) }
}

/** Streams `source` into `sink` and returns its digest. Fails after more than `most` bytes. */
export async function receive(source: AsyncIterable<Buffer> | Buffer[], most: number, sink: Writable): Promise<string> {
  const hash = createHash('sha256')
  let size = 0
  const counted = async function* (): AsyncGenerator<Buffer> {
    for await (const chunk of source) {
      if ((size += chunk.length) > most) throw new BadItem('a download is larger than it should be')
      hash.update(chunk)
      yield chunk
    }
  }
  await pipeline(counted, sink)
  return hash.digest('hex')
}

export function requireDigest({ digest }: Blob, actual: string): void {
  if (actual !== digest) throw new BadItem('a download does not match its digest')
}

/** Collects what `fill` writes in memory. Returns nothing if `fill` resolves to a false value. */
export async function collect(fill: (sink: () => Writable) => Promise<unknown>): Promise<Buffer | undefined> {
  let chunks: Buffer[] = []
  const sink = (): Writable => {
    chunks = []
    return new Writable({
      write(chunk: Buffer, _encoding, done) {
        chunks.push(chunk)
        done()
      },
    })
  }
  return (await fill(sink)) ? Buffer.concat(chunks) : undefined
}

export async function getSmallBlob(client: Pick<CacheClient, 'getBlob'>, blob: Blob): Promise<Buffer | undefined> {
  if (!(blob.size <= MOST_IN_MEMORY)) throw new BadItem('an entry is malformed')
  return collect((sink) => client.getBlob(blob, sink))
}
