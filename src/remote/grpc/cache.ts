/** The team cache over the Remote Execution API. An entry is the result of an action that only names its key. */
import type { Writable } from 'node:stream'
import { compareText } from '../../base/text'
import type { Context } from '../../inputs/context'
import type { Blob } from '../../workcache/store'
import type { CacheClient, Listing, Upload } from '../client'
import { actionFor } from '../entry-action'
import type { Endpoint } from '../settings'
import { BlobStore } from './blobs'
import { Channel, CODES, hasCode } from './channel'
import { fromWire, toWire } from './protocol'

const PATIENCE_MS = 5000

export class GrpcCache implements CacheClient {
  private readonly channel: Channel
  private readonly blobs: BlobStore

  constructor(
    context: Context,
    endpoint: Endpoint,
    /** Called with the time at which a lookup was sent, once it is answered. */
    private readonly onLookup: (since: number) => void,
  ) {
    this.channel = new Channel(context, endpoint, PATIENCE_MS)
    this.blobs = new BlobStore(this.channel)
  }

  async getEntry(key: string): Promise<Listing | undefined> {
    const since = Date.now()
    const request = { instance: this.channel.instance, action: toWire(actionFor(key).action) }
    const result = await this.channel.call('getEntry', request).catch((error: unknown) => {
      if (!hasCode(error, CODES.NOT_FOUND)) throw error
    })
    this.onLookup(since)
    return result ? new Map(result.files?.map(({ name, digest }) => [name, fromWire(digest)])) : undefined
  }

  async putEntry(key: string, listing: Listing): Promise<void> {
    const { command, action } = actionFor(key)
    // A server may look at the action before it takes a result for it.
    await Promise.all([this.blobs.put(command), this.blobs.put(action)])
    const files = [...listing]
      .sort(([a], [b]) => compareText(a, b))
      .map(([name, blob]) => ({ name, digest: toWire(blob) }))
    await this.channel.call('putEntry', { instance: this.channel.instance, action: toWire(action), result: { files } })
  }

  getBlob(blob: Blob, sink: () => Writable): Promise<boolean> {
    return this.blobs.getBlob(blob, sink)
  }

  putBlob(upload: Upload): Promise<void> {
    return this.blobs.put(upload)
  }

  lacksBlob(blob: Blob): Promise<boolean> {
    return this.blobs.lacks(blob).catch(() => false)
  }

  close(): void {
    this.channel.close()
  }
}
