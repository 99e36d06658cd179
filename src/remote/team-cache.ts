/**
 * The second tier of the workcache. An action key may have several results, and Bazel's protocol gives a key one entry;
 * so the entry of a key lists an index of its results, and each result has an entry of its own that lists its files.
 */
import { setMaxListeners } from 'node:events'
import { createReadStream, createWriteStream } from 'node:fs'
import { messageOf, redact } from '../base/errors'
import { once, remembered } from '../base/memo'
import { listOf, parseJson } from '../base/shapes'
import { sha256, type Digest } from '../files/hash'
import { remove } from '../files/write'
import type { Context } from '../inputs/context'
import type { ActionKey } from '../workcache/inputs'
import type { CacheParts, RemoteTier } from '../workcache/parts'
import { filesOf, isResult, isWellFormed, serialise, type StoredResult } from '../workcache/results'
import { StoreMiss, type Blob } from '../workcache/store'
import { BadItem, getSmallBlob, uploadOf, type CacheClient, type Listing } from './client'
import { addressOf, type CacheSettings } from './settings'

const SILENCE_MS = 3000
/** A lookup that takes longer is slow. The server is given up once slow lookups have cost the budget below. */
const SLOW_LOOKUP_MS = 500
const SLOW_BUDGET_MS = 3000
const MOST_RESULTS = 32
const INDEX = 'index.json'

/** A bad item is a miss. After any other failure it warns, drops all that is under way, and answers every lookup with a miss. */
export class TeamCache implements RemoteTier {
  private readonly stop = new AbortController()
  private readonly client = once(() => this.connect())
  private readonly downloads = new Map<Digest, Promise<void>>()
  private readonly uploads = new Map<Digest, Promise<void>>()
  private readonly pending = new Set<Promise<unknown>>()
  private readonly cancel = (): void => this.stop.abort()
  /** The blobs that the server lists but could not give. */
  private readonly lost = new Set<Digest>()
  private writable: boolean
  private connected = false
  private slowMs = 0
  private slowUntil = 0

  constructor(
    private readonly context: Context,
    private readonly cache: CacheParts,
    private readonly settings: CacheSettings,
  ) {
    setMaxListeners(0, this.stop.signal)
    context.signal?.addEventListener('abort', this.cancel)
    this.writable = settings.write
  }

  async find(key: ActionKey, matches: (result: StoredResult) => boolean): Promise<StoredResult | undefined> {
    try {
      for (const result of this.stop.signal.aborted ? [] : await this.index(key)) {
        if (matches(result) && (await (await this.client()).getEntry(result.id)) && (await this.isWhole(result)))
          return result
      }
    } catch (error) {
      this.fail(error)
    }
    return undefined
  }

  download(result: StoredResult): Promise<void> {
    const all = filesOf(result).map((blob) => remembered(this.downloads, blob.digest, () => this.fetch(blob)))
    const done = Promise.all(all).then(
      () => undefined,
      (error: unknown) => {
        this.fail(error)
        throw new StoreMiss()
      },
    )
    this.track(Promise.allSettled([done, ...all]))
    return done
  }

  offer(result: StoredResult, isConfidential: () => Promise<boolean>): void {
    if (!this.writable || result.machineOnly || this.stop.signal.aborted) return
    const failed = (error: unknown): void => {
      // A server that refuses writes, or is full, may still serve reads.
      if (!(error instanceof StoreMiss) && !this.stop.signal.aborted) this.warn('write to', error)
      if (!(error instanceof StoreMiss) && !(error instanceof BadItem)) this.writable = false
    }
    const upload = async (): Promise<void> => ((await isConfidential()) ? undefined : this.upload(result))
    this.track(upload().catch(failed))
  }

  async close(): Promise<void> {
    while (this.pending.size > 0) await Promise.all(this.pending)
    this.context.signal?.removeEventListener('abort', this.cancel)
    this.stop.abort()
    if (this.connected) (await this.client().catch(() => undefined))?.close()
  }

  /** Each protocol's code is loaded only when it is used. */
  private async connect(): Promise<CacheClient> {
    const { context, settings, stop } = this
    const onLookup = (since: number): void => this.answered(since)
    this.connected = true
    if (settings.url.protocol.startsWith('grpc')) {
      const { GrpcCache } = await import('./grpc/cache')
      return new GrpcCache({ ...context, signal: stop.signal }, settings, onLookup)
    }
    const [{ BazelClient }, { HttpClient }] = await Promise.all([import('./bazel'), import('../net/http')])
    const http = new HttpClient(context.reader.environment, SILENCE_MS, stop.signal)
    return new BazelClient(http, settings, (error) => this.fail(error), onLookup)
  }

  /** Files usually download after a result is accepted. Once one was missing they download first, so the build restarts only once. */
  private async isWhole(result: StoredResult): Promise<boolean> {
    return (
      this.lost.size === 0 ||
      this.download(result).then(
        () => true,
        () => false,
      )
    )
  }

  private async index(key: ActionKey): Promise<StoredResult[]> {
    const client = await this.client()
    const blob = (await client.getEntry(key))?.get(INDEX)
    const bytes = blob && (await getSmallBlob(client, blob))
    const results = bytes ? parseJson(bytes.toString(), listOf(isResult)) : []
    if (!results?.every((result) => result.key === key && isWellFormed(result) && !result.machineOnly))
      throw new BadItem('an entry is malformed')
    return results.map((result) => ({ ...result, id: sha256(serialise(result)) }))
  }

  private async fetch(blob: Blob): Promise<void> {
    const { store, scratch } = this.cache
    if (store.has(blob)) return
    const temporary = scratch.freePath()
    const sink = (): ReturnType<typeof createWriteStream> => createWriteStream(temporary, { highWaterMark: 1 << 20 })
    try {
      if (!(await (await this.client()).getBlob(blob, sink))) throw new BadItem('a file that an entry lists is missing')
    } catch (error) {
      this.lost.add(blob.digest)
      throw error
    }
    store.adopt(temporary, blob)
  }

  private async upload(result: StoredResult): Promise<void> {
    const client = await this.client()
    // An entry that cannot be read is simply replaced.
    const known = await this.index(result.key).catch(() => [])
    const files = filesOf(result)
    if (known.some(({ id }) => id === result.id) && (await client.getEntry(result.id).catch(() => undefined))) {
      const lacking = await Promise.all(
        files.map(
          async (blob) => this.lost.has(blob.digest) || (!this.downloads.has(blob.digest) && client.lacksBlob(blob)),
        ),
      )
      if (!lacking.includes(true)) return
    }
    await Promise.all(files.map((blob) => remembered(this.uploads, blob.digest, () => this.send(blob))))
    const listing: Listing = new Map(files.map((blob) => [`files/${blob.name}`, blob]))
    await client.putEntry(result.id, listing.set('result.json', await this.sendText(serialise(result))))
    const all = [result, ...known.filter(({ id }) => id !== result.id)].slice(0, MOST_RESULTS)
    await client.putEntry(result.key, new Map([[INDEX, await this.sendText(`[${all.map(serialise).join()}]`)]]))
  }

  /** Uploads a blob even if the server has one of that digest, since a server that does not check digests may hold a bad one. */
  private async send(blob: Blob): Promise<void> {
    const { store, scratch } = this.cache
    if (!this.writable || !store.has(blob)) throw new StoreMiss()
    const linked = scratch.freePath()
    store.link(blob, linked)
    await (
      await this.client()
    ).putBlob({
      digest: blob.digest,
      size: blob.size,
      open: () => createReadStream(linked, { highWaterMark: 1 << 18 }),
    })
    remove(linked)
  }

  private async sendText(text: string): Promise<Blob> {
    const upload = uploadOf(Buffer.from(text))
    await (await this.client()).putBlob(upload)
    return upload
  }

  /** Adds up the time during which some slow lookup was under way. */
  private answered(since: number): void {
    const now = Date.now()
    if (now - since < SLOW_LOOKUP_MS) return
    this.slowMs += now - Math.max(since, this.slowUntil)
    this.slowUntil = now
    if (this.slowMs > SLOW_BUDGET_MS) this.fail(new Error('it is too slow'))
  }

  private track(task: Promise<unknown>): void {
    const tracked = task.finally(() => this.pending.delete(tracked))
    this.pending.add(tracked)
  }

  private fail(error: unknown): void {
    if (!this.stop.signal.aborted) this.warn('use', error)
    if (!(error instanceof BadItem)) this.stop.abort()
  }

  private warn(verb: string, error: unknown): void {
    const cause =
      error instanceof SyntaxError || error instanceof TypeError ? 'an entry is malformed' : messageOf(error)
    if (this.settings.write) this.context.reader.unrepeatable()
    this.cache.warn(
      'remote',
      redact(
        `cannot ${verb} ${error instanceof BadItem ? 'an item of ' : ''}the remote cache at ${addressOf(this.settings)}: ${cause}`,
      ),
    )
  }
}
