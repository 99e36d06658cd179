/** Downloads one file. Load it only when it is needed. */
import { createWriteStream } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { errno, messageOf, redact, throwIfCancelled, TpkgError } from '../base/errors'
import type { Context } from '../inputs/context'
import { HttpClient } from '../net/http'
import { BadProxy } from '../net/proxy'

const ATTEMPTS = 3

/** A failure that trying again would not mend. */
class Refusal extends Error {}

export async function download(context: Context, url: string, path: string, mostBytes: number): Promise<void> {
  const { reader, signal } = context
  const seconds = Number(reader.env('TPKG_HTTP_TIMEOUT')) || 20
  const http = new HttpClient(reader.environment, seconds * 1000, signal)
  try {
    for (let attempt = 1; ; attempt++) {
      try {
        return await attemptDownload(context, http, url, path, mostBytes)
      } catch (error) {
        throwIfCancelled(signal)
        if (errno(error) === 'ENOSPC') throw error
        if (
          error instanceof Refusal ||
          error instanceof BadProxy ||
          /redirect/.test(messageOf(error)) ||
          attempt === ATTEMPTS
        ) {
          const cause = errno(error) === 'ECONNRESET' ? 'the connection was cut off' : messageOf(error)
          throw new TpkgError('fetch-failed', `cannot download \`${url}\`: ${cause}`, {
            hint: 'check the URL, the network and the proxy variables',
          })
        }
        await sleep(250 * attempt, undefined, { signal })
      }
    }
  } finally {
    http.close()
  }
}

async function attemptDownload(
  context: Context,
  http: HttpClient,
  url: string,
  path: string,
  mostBytes: number,
): Promise<void> {
  const response = await http.send({ method: 'GET', url: new URL(url) })
  const status = response.statusCode ?? 0
  const total = Number(response.headers['content-length'])
  const tooLarge = new Refusal('it is larger than 1 GiB')
  if (status !== 200 || total > mostBytes) {
    response.destroy()
    if (status === 200) throw tooLarge
    throw new (status >= 500 || status === 408 || status === 429 ? Error : Refusal)(`the server answered ${status}`)
  }
  let size = 0
  const counted = async function* (source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of source) {
      if ((size += chunk.length) > mostBytes) throw tooLarge
      if (total) context.emit({ type: 'fetch', subject: redact(url), percent: Math.floor((100 * size) / total) })
      yield chunk
    }
  }
  await pipeline(response, counted, createWriteStream(path))
}
