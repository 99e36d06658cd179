/** Rewrites the sparse entries of a tar stream as ordinary files, since the `tar` package reads none of their formats. */
import { Header, Pax } from 'tar'

const BLOCK = 512
const MOST_META_BYTES = 1 << 20
const ZEROS = Buffer.alloc(1 << 16)
/** Places in a header. The last three are those of GNU's old format, whose map has fields of 12 bytes. */
const AT = { size: 124, checksum: 148, type: 156, map: 386, isExtended: 482, realSize: 483 }

export async function* withoutSparseEntries(source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const stream = new ByteStream(source[Symbol.asyncIterator]())
  let records: [key: string, value: string][] = []
  for (;;) {
    const block = await stream.take(BLOCK)
    const header = block.length === BLOCK ? new Header(block) : undefined
    // The end of the archive, and anything malformed, is passed on for the tar parser to handle.
    if (!header?.cksumValid) {
      yield block
      yield* stream.pass(Infinity)
      return
    }
    const value = (key: string): string | undefined => records.findLast((it) => it[0] === key)?.[1]
    const size = Number(value('size') ?? header.size ?? 0)

    if (header.type === 'ExtendedHeader' && size <= MOST_META_BYTES) {
      const body = await stream.take(padded(size))
      records = parseRecords(body.subarray(0, size))
      if (!records.some(([key]) => key.startsWith('GNU.sparse.'))) yield Buffer.concat([block, body])
      continue
    }
    const realSize =
      header.type === 'SparseFile'
        ? octal(block, AT.realSize)
        : Number(value('GNU.sparse.realsize') ?? value('GNU.sparse.size') ?? -1)
    if (realSize === -1) {
      yield block
      yield* stream.pass(padded(size))
    } else {
      const { map, mapBytes } = await readMap(stream, block, header.type === 'SparseFile' ? undefined : records)
      const path = value('GNU.sparse.name') ?? value('path')
      if (path !== undefined) yield new Pax({ path }).encode()
      yield asOrdinary(block, realSize)
      yield* expand(stream, map, size - mapBytes, realSize)
    }
    records = []
  }
}

/** The offset and the length of each stretch of data, in turn. `mapBytes` of the entry's own size were the map. */
async function readMap(
  stream: ByteStream,
  header: Buffer,
  records: [string, string][] | undefined,
): Promise<{ map: number[]; mapBytes: number }> {
  if (!records) {
    const fields = (block: Buffer, from: number, to: number): number[] =>
      Array.from({ length: (to - from) / 12 }, (_, i) => from + 12 * i).flatMap((at) =>
        block[at] ? octal(block, at) : [],
      )
    const map = fields(header, AT.map, AT.isExtended)
    for (let more = header[AT.isExtended]; more;) {
      const block = await stream.take(BLOCK)
      if (map.push(...fields(block, 0, 504)) > MOST_META_BYTES) throw malformed()
      more = block[504]
    }
    return { map, mapBytes: 0 }
  }
  if (!records.some(([key, value]) => key === 'GNU.sparse.major' && value === '1')) {
    const listed = records.filter(([key]) => /^GNU\.sparse\.(map|offset|numbytes)$/.test(key))
    return { map: listed.flatMap(([, value]) => value.split(',').map(Number)), mapBytes: 0 }
  }
  const lines = ['']
  for (let mapBytes = BLOCK; mapBytes <= MOST_META_BYTES; mapBytes += BLOCK) {
    lines.push(...`${lines.pop()}${(await stream.take(BLOCK)).toString('latin1')}`.split('\n'))
    const count = 2 * Number(lines[0])
    if (lines.length > count + 1) return { map: lines.slice(1, count + 1).map(Number), mapBytes }
  }
  throw malformed()
}

async function* expand(
  stream: ByteStream,
  map: number[],
  storedBytes: number,
  realSize: number,
): AsyncGenerator<Buffer> {
  let [end, read] = [0, 0]
  for (let i = 0; i < map.length; i += 2) {
    const [offset = NaN, length = NaN] = map.slice(i, i + 2)
    if (![offset, length].every(Number.isSafeInteger) || offset < end || length < 0 || offset + length > realSize)
      throw malformed()
    yield* zeros(offset - end)
    yield* stream.pass(length)
    end = offset + length
    read += length
  }
  if (read !== storedBytes) throw malformed()
  yield* zeros(padded(realSize) - end)
  await stream.take(padded(read) - read)
}

function* zeros(count: number): Generator<Buffer> {
  for (let left = count; left > 0; left -= ZEROS.length) yield ZEROS.subarray(0, Math.min(left, ZEROS.length))
}

function asOrdinary(header: Buffer, size: number): Buffer {
  if (!Number.isSafeInteger(size) || size < 0) throw malformed()
  const block = Buffer.from(header)
  if (block[AT.type] === 'S'.charCodeAt(0)) block.fill(0, 345)
  // A size too large for its field is clamped. That is still far above the limit for unpacking, so it is refused.
  block.write(
    `${Math.min(size, 8 ** 11 - 1)
      .toString(8)
      .padStart(11, '0')}\0`,
    AT.size,
  )
  block.write('        0', AT.checksum)
  block.write(
    `${block
      .reduce((sum, byte) => sum + byte, 0)
      .toString(8)
      .padStart(6, '0')}\0`,
    AT.checksum,
  )
  return block
}

/** Each record is its length, a space, `key=value` and a line break. */
function parseRecords(bytes: Buffer): [string, string][] {
  const records: [string, string][] = []
  for (let at = 0, length; (length = parseInt(bytes.toString('latin1', at, at + 10))) > 0; at += length) {
    const [, key = '', value = ''] = /^\d+ ([^=]*)=(.*)\n$/s.exec(bytes.toString('utf8', at, at + length)) ?? []
    records.push([key, value])
  }
  return records
}

/** A number that is too large for octal digits has the top bit set. */
function octal(block: Buffer, at: number): number {
  return (block[at] ?? 0) > 127 ? Number.MAX_SAFE_INTEGER : parseInt(block.toString('latin1', at, at + 12), 8)
}

function padded(size: number): number {
  return Math.ceil(size / BLOCK) * BLOCK
}

function malformed(): Error {
  return new Error('a sparse entry is malformed')
}

class ByteStream {
  private rest: Buffer = Buffer.alloc(0)

  constructor(private readonly chunks: AsyncIterator<Buffer>) {}

  /** Gives fewer bytes only at the end of the stream. */
  async *pass(count: number): AsyncGenerator<Buffer> {
    for (let left = count; left > 0;) {
      if (this.rest.length === 0) {
        const next = await this.chunks.next()
        if (next.done) return
        this.rest = next.value
      }
      const piece = this.rest.subarray(0, Math.min(left, this.rest.length))
      this.rest = this.rest.subarray(piece.length)
      left -= piece.length
      yield piece
    }
  }

  async take(count: number): Promise<Buffer> {
    const pieces: Buffer[] = []
    for await (const piece of this.pass(count)) pieces.push(piece)
    return Buffer.concat(pieces)
  }
}
