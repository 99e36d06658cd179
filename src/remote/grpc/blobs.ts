/** The content-addressable store of a gRPC server. Small blobs travel in batches, and large ones as streams. */
import { randomUUID } from 'node:crypto'
import type { Writable } from 'node:stream'
import { errno } from '../../base/errors'
import { once, remembered } from '../../base/memo'
import { pool } from '../../base/pool'
import type { Digest } from '../../files/hash'
import type { Blob } from '../../workcache/store'
import { BadItem, receive, requireDigest, WORTH_COMPRESSING, type Upload } from '../client'
import { compressed, decompressed, HAS_ZSTD } from '../zstd'
import { CODES, hasCode, RpcError, type Channel } from './channel'
import { toWire, ZSTD, type Contents, type Request, type Status } from './protocol'

/** gRPC's usual limit on a message is 4 MiB. */
const BATCH_BYTES = 2 << 20
/** What a blob's digest and framing add to a batch. */
const OVERHEAD = 100

export class BlobStore {
  private readonly transfers = pool(8)
  private readonly sent = new Map<Digest, Promise<void>>()
  /** What the server takes. */
  private readonly offer = once(async () => {
    const { cache } = await this.channel.call('getCapabilities', { name: this.channel.instance })
    return {
      batchBytes: Math.min(cache?.batchBytes || Infinity, BATCH_BYTES),
      hasZstd: HAS_ZSTD && cache?.compressors?.includes(ZSTD) === true,
      takesZstdInBatches: HAS_ZSTD && cache?.batchCompressors?.includes(ZSTD) === true,
    }
  })

  constructor(private readonly channel: Channel) {}

  readonly lacks = this.batched<Blob, boolean>(
    () => 0,
    async (blobs) => {
      const { digests = [] } = await this.channel.call('findMissing', {
        instance: this.channel.instance,
        digests: blobs.map(toWire),
      })
      const missing = new Set(digests.map(({ hash }) => hash))
      return blobs.map(({ digest, size }) => size > 0 && missing.has(digest))
    },
  )

  /** Sends a blob unless the server has it, and asks about each only once. */
  put(upload: Upload): Promise<void> {
    return remembered(this.sent, upload.digest, async () => {
      try {
        if (!(await this.lacks(upload))) return
        if (await this.isSmall(upload)) requireSuccess(await this.putInBatch(upload))
        else await this.transfers(() => this.channel.write(() => this.chunksOf(upload), upload.size))
      } catch (error) {
        if (errno(error) === 'ENOENT' || hasCode(error, CODES.INVALID_ARGUMENT))
          throw new BadItem('the server refuses a file as too large, or as changed on its way')
        throw error
      }
    })
  }

  /** Has `put` ask the server again, which may have dropped a blob since. */
  forgetSent(): void {
    this.sent.clear()
  }

  /** Streams a blob into `sink`, and fails unless it has the right digest. Answers false if the server has none. */
  async getBlob(blob: Blob, sink: () => Writable): Promise<boolean> {
    const take = async (source: AsyncIterable<Buffer> | Buffer[]): Promise<void> =>
      requireDigest(blob, await receive(source, blob.size, sink()))
    try {
      if (blob.size === 0) await take([])
      else if (await this.isSmall(blob)) {
        const { status, compressor, data = Buffer.alloc(0) } = await this.getInBatch(blob)
        requireSuccess(status)
        await take(compressor === ZSTD ? decompressed([data], blob.size) : [data])
      } else await this.transfers(() => this.channel.withRetries(() => take(this.read(blob))))
      return true
    } catch (error) {
      if (hasCode(error, CODES.NOT_FOUND)) return false
      throw error
    }
  }

  private readonly putInBatch = this.batched<Upload, Status | undefined>(
    ({ size }) => size,
    async (uploads, size) => {
      const blobs = []
      for (const upload of uploads) {
        // A file that cannot be read is sent empty, so that the server refuses that one and not the whole batch.
        const compress = upload.size >= WORTH_COMPRESSING && (await this.offer()).takesZstdInBatches
        const source = compress ? compressed(upload.open()) : upload.open()
        const chunks = (await source.toArray().catch(() => [])) as Buffer[]
        blobs.push({ digest: toWire(upload), data: Buffer.concat(chunks), compressor: compress ? ZSTD : undefined })
      }
      const answer = await this.channel.call('batchUpdate', { instance: this.channel.instance, blobs }, size)
      const statuses = new Map(answer.blobs?.map(({ digest, status }) => [digest?.hash, status]))
      return uploads.map(({ digest }) => statuses.get(digest))
    },
  )

  private readonly getInBatch = this.batched<Blob, Contents>(
    ({ size }) => size,
    async (blobs, size) => {
      const answer = await this.channel.call(
        'batchRead',
        {
          instance: this.channel.instance,
          digests: blobs.map(toWire),
          compressors: (await this.offer()).hasZstd ? [ZSTD] : [],
        },
        size,
      )
      const found = new Map(answer.blobs?.map((it) => [it.digest?.hash, it]))
      return blobs.map(({ digest }) => found.get(digest) ?? { status: { code: CODES.NOT_FOUND } })
    },
  )

  private async isSmall({ size }: Blob): Promise<boolean> {
    return size + OVERHEAD <= (await this.offer()).batchBytes / 2
  }

  private async *read(blob: Blob): AsyncGenerator<Buffer> {
    const { hasZstd } = await this.offer()
    const answers = this.channel.stream('read', { name: this.resource(nameOf(blob, hasZstd)) }, blob.size)
    const chunks = async function* (): AsyncGenerator<Buffer> {
      for await (const { data } of answers) if (data) yield data
    }
    yield* hasZstd ? decompressed(chunks(), blob.size) : chunks()
  }

  private async *chunksOf(upload: Upload): AsyncGenerator<Request<'write'>> {
    const { hasZstd } = await this.offer()
    const resource = this.resource(`uploads/${randomUUID()}/${nameOf(upload, hasZstd)}`)
    let offset = 0
    for await (const piece of (hasZstd ? compressed(upload.open()) : upload.open()) as AsyncIterable<Buffer>) {
      for (let at = 0; at < piece.length; at += BATCH_BYTES) {
        const data = piece.subarray(at, at + BATCH_BYTES)
        yield { resource, offset, data, last: (offset += data.length) >= upload.size && !hasZstd }
      }
    }
    if (hasZstd) yield { resource, offset, last: true }
    else if (offset !== upload.size) throw new BadItem('a file changed on its way')
  }

  private resource(name: string): string {
    return this.channel.instance ? `${this.channel.instance}/${name}` : name
  }

  /** Gathers what is asked for at about the same time into calls that each fit in a batch. */
  private batched<Item, Answer>(
    sizeOf: (item: Item) => number,
    send: (items: Item[], size: number) => Promise<Answer[]>,
  ): (item: Item) => Promise<Answer> {
    const inTurn = pool(8)
    let open: { items: Item[]; size: number; answers: Promise<Answer[]> } | undefined
    return async (item) => {
      const [most, size] = [(await this.offer()).batchBytes, sizeOf(item) + OVERHEAD]
      if (!open || open.size + size > most) {
        const flush = (): Promise<Answer[]> => {
          if (open === batch) open = undefined
          return send(batch.items, batch.size)
        }
        const batch: NonNullable<typeof open> = {
          items: [],
          size: 0,
          answers: new Promise(setImmediate).then(() => inTurn(flush)),
        }
        open = batch
      }
      open.size += size
      const place = open.items.push(item) - 1
      return (await open.answers)[place] as Answer
    }
  }
}

function nameOf({ digest, size }: Blob, isCompressed: boolean): string {
  return `${isCompressed ? 'compressed-blobs/zstd' : 'blobs'}/${digest}/${size}`
}

export function requireSuccess(status: Status | undefined): void {
  if (status?.code) throw new RpcError(status)
}
