/** The Bazel HTTP cache protocol: blobs at `/cas/<sha256>`, and entries that list blobs at `/ac/<key>`. */
import type { IncomingMessage } from 'node:http'
import type { Writable } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { errno } from '../base/errors'
import { once } from '../base/memo'
import { pool } from '../base/pool'
import { isTable, parseJson } from '../base/shapes'
import { sha256 } from '../files/hash'
import { tableAt, tablesIn } from '../inputs/toml'
import type { HttpClient, Request } from '../net/http'
import type { Blob } from '../workcache/store'
import {
  BadItem,
  collect,
  DIGEST,
  getSmallBlob,
  MOST_IN_MEMORY,
  PAUSES_MS,
  receive,
  requireDigest,
  SLOWEST,
  uploadOf,
  WORTH_COMPRESSING,
  type CacheClient,
  type Listing,
  type Upload,
} from './client'
import { actionFor } from './entry-action'
import type { Endpoint } from './settings'
import { compressed, decompressed, HAS_ZSTD } from './zstd'

/** bazel-remote reads and writes entries as JSON only for exactly this type. */
const JSON_TYPE = 'application/json'
/** How long any transfer may take, before the allowance for its size. */
const PATIENCE_MS = 5000
/** No server's limit on a file is below this many bytes, so refusing a smaller one means refusing all. */
const SURELY_TAKEN = 1 << 16

export class BazelClient implements CacheClient {
  /** Entries have a queue of their own, so that a lookup never waits behind a large file. */
  private readonly queues = { ac: pool(8), cas: pool(8) }

  constructor(
    private readonly http: HttpClient,
    private readonly endpoint: Endpoint,
    /** Called when a transfer takes longer than it is allowed. */
    private readonly onSlow: (error: Error) => void,
    /** Called with the time at which a lookup was sent, once it is answered. */
    private readonly onLookup: (since: number) => void,
  ) {}

  async getEntry(key: string): Promise<Listing | undefined> {
    const body = await collect((sink) => this.get('ac', actionFor(key).action.digest, sink, MOST_IN_MEMORY, 0))
    if (!body) return undefined
    // Entries come back serialised afresh: in either spelling, with sizes as strings, and without those that are zero.
    const entry = parseJson(body.toString(), isTable)
    if (!entry) throw new BadItem('an entry is malformed')
    const listing: Listing = new Map()
    for (const file of tablesIn(entry.outputFiles ?? entry.output_files)) {
      const { hash, sizeBytes, size_bytes } = tableAt(file.digest)
      if (typeof hash !== 'string' || !DIGEST.test(hash)) throw new BadItem('an entry is malformed')
      listing.set(String(file.path), { digest: hash, size: Number(sizeBytes ?? size_bytes ?? 0) })
    }
    return listing
  }

  putEntry(key: string, listing: Listing): Promise<void> {
    const outputFiles = [...listing].map(([path, { digest, size }]) => ({
      path,
      digest: { hash: digest, sizeBytes: String(size) },
    }))
    return this.put('ac', actionFor(key).action.digest, uploadOf(Buffer.from(JSON.stringify({ outputFiles }))))
  }

  async getBlob(blob: Blob, sink: () => Writable): Promise<boolean> {
    const actual = await this.get('cas', blob.digest, sink, blob.size, blob.size)
    if (actual !== undefined) requireDigest(blob, actual)
    return actual !== undefined
  }

  async lacksBlob({ digest }: Blob): Promise<boolean> {
    const lacks = (response: IncomingMessage): Promise<boolean> => Promise.resolve(response.statusCode === 404)
    return this.exchange('cas', digest, { method: 'HEAD' }, 0, lacks).catch(() => false)
  }

  async putBlob(upload: Upload): Promise<void> {
    return this.put('cas', upload.digest, upload, upload.size >= WORTH_COMPRESSING && (await this.takesZstd()))
  }

  /**
   * HTTP has no way to offer compressed uploads, and a plain file server would store them as they come. So a server that
   * compresses even the empty blob, as bazel-remote does, is sent a small one and asked for it back.
   */
  private readonly takesZstd = once(async () => {
    const isCompressed = (response: IncomingMessage): Promise<boolean> =>
      Promise.resolve(response.statusCode === 200 && response.headers['content-encoding'] === 'zstd')
    const probe = uploadOf(Buffer.from('tpkg'))
    try {
      if (!HAS_ZSTD || !(await this.exchange('cas', sha256(''), { method: 'GET' }, 0, isCompressed))) return false
      await this.put('cas', probe.digest, probe, true)
      return (await getSmallBlob(this, probe)) !== undefined
    } catch {
      return false
    }
  })

  close(): void {
    this.http.close()
  }

  private put(table: 'ac' | 'cas', name: string, upload: Upload, compress = false): Promise<void> {
    const headers = { 'content-encoding': 'zstd', 'x-digest-sizebytes': String(upload.size) }
    const how = compress ? { headers, body: { open: () => compressed(upload.open()) } } : { body: upload }
    return this.exchange(table, name, { method: 'PUT', ...how }, upload.size, (response) =>
      response.statusCode === 404
        ? Promise.reject(new Error('the server answered 404 to an upload'))
        : Promise.resolve(),
    )
  }

  private get(table: 'ac' | 'cas', name: string, sink: () => Writable, most: number, expected: number) {
    return this.exchange(table, name, { method: 'GET' }, expected, async (response) => {
      if (response.statusCode === 404 || response.statusCode === 204) return undefined
      return receive(
        response.headers['content-encoding'] === 'zstd' ? decompressed(response, most) : response,
        most,
        sink(),
      )
    })
  }

  private exchange<T>(
    table: 'ac' | 'cas',
    name: string,
    request: Pick<Request, 'method' | 'body' | 'headers'>,
    size: number,
    read: (response: IncomingMessage) => Promise<T>,
  ): Promise<T> {
    const url = new URL(this.endpoint.url)
    url.pathname = `${url.pathname.replace(/\/+$/, '')}/${table}/${name}`
    const type = table === 'ac' ? JSON_TYPE : 'application/octet-stream'
    const headers: Record<string, string> = {
      ...this.endpoint.headers,
      ...request.headers,
      [request.body ? 'content-type' : 'accept']: type,
      ...(HAS_ZSTD && request.method === 'GET' && { 'accept-encoding': 'zstd' }),
    }
    const send = (): Promise<IncomingMessage> => this.http.send({ ...request, url, headers })

    return this.queues[table](async () => {
      const timer = setTimeout(() => this.onSlow(new Error('it is too slow')), PATIENCE_MS + (1000 * size) / SLOWEST)
      const since = Date.now()
      try {
        const response = await withRetries(send)
        if (table === 'ac' && !request.body) this.onLookup(since)
        const status = response.statusCode ?? 0
        try {
          // bazel-remote answers 400 to a file over its limit.
          if (status === 413 || (status === 400 && table === 'cas' && request.body && size > SURELY_TAKEN))
            throw new BadItem('the server refuses a file as too large')
          if (status >= 300 && status !== 404) throw new Error(`the server answered ${status}`)
          return await read(response)
        } finally {
          response.on('error', () => undefined).resume()
        }
      } finally {
        clearTimeout(timer)
      }
    })
  }
}

/** A server may close an idle connection just as it is used again, and a load balancer may fail for a moment. */
async function withRetries(send: () => Promise<IncomingMessage>): Promise<IncomingMessage> {
  for (const pause of PAUSES_MS) {
    const response = await send().catch((error: unknown) => {
      if (errno(error) !== 'ECONNRESET' && errno(error) !== 'EPIPE') throw error
    })
    if (!response) continue
    if (![429, 500, 502, 503, 504].includes(response.statusCode ?? 0)) return response
    response.on('error', () => undefined).resume()
    await sleep(pause)
  }
  return send()
}
