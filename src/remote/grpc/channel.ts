/** A connection to a gRPC server, with the caller's credentials, deadlines and retries. */
import { readFileSync } from 'node:fs'
import { Readable, type Writable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { setTimeout as sleep } from 'node:timers/promises'
import { Client, credentials, Metadata, status, type ChannelCredentials, type ServiceError } from '@grpc/grpc-js'
import { cancelled, throwIfCancelled, toTpkgError } from '../../base/errors'
import { once } from '../../base/memo'
import type { Context } from '../../inputs/context'
import { userPath } from '../../inputs/lookup'
import { trustedRoots } from '../../net/certificates'
import { PAUSES_MS, SLOWEST } from '../client'
import type { Endpoint } from '../settings'
import { decode, encode, METHODS, type Method, type Request, type Response, type Status } from './protocol'
import { routeTo } from './route'

export { status as CODES }

export class RpcError extends Error {
  readonly code: status

  constructor({ code = status.UNKNOWN, message = '' }: Status) {
    const name = (status[code] ?? 'unknown').toLowerCase().replaceAll('_', ' ')
    const cause = /\b(E[A-Z]{4,})\b/.exec(message)?.[1] ?? message.split('\n')[0]?.slice(0, 200)
    super(name === 'deadline exceeded' ? 'it is too slow' : [name, cause].filter(Boolean).join(': '))
    this.code = code
  }
}

export function hasCode(error: unknown, ...codes: status[]): boolean {
  return error instanceof RpcError && codes.includes(error.code)
}

export class Channel {
  readonly instance: string
  /** Large files have a connection of their own, so that a lookup never waits behind them. */
  private readonly clients: Record<'small' | 'large', Client>
  private readonly requireRoute: () => Promise<void>
  private readonly metadata = new Metadata()

  constructor(
    private readonly context: Context,
    { url, headers }: Endpoint,
    /** How long any call may take, before the allowance for its size. */
    private readonly patienceMs: number,
  ) {
    const secure = url.protocol === 'grpcs:'
    const address = `${url.hostname}:${url.port || (secure ? 443 : 80)}`
    const route = routeTo(address, context.reader.environment)
    this.requireRoute = once(() => route.check(AbortSignal.timeout(patienceMs)))
    const options = {
      'grpc.max_receive_message_length': 64 << 20,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.service_config_disable_resolution': 1,
      'grpc.enable_retries': 0,
      'grpc.enable_channelz': 0,
      // The library would choose a proxy by the process's own variables, and only by those in lower case.
      'grpc.enable_http_proxy': 0,
      ...route.options,
      'grpc.primary_user_agent': 'tpkg',
      'grpc-node.flow_control_window': 8 << 20,
    }
    const chosen = secure ? certificatesOf(context) : credentials.createInsecure()
    this.clients = {
      small: new Client(route.address, chosen, options),
      large: new Client(route.address, chosen, options),
    }
    this.instance = decodeURIComponent(url.pathname).replace(/^\/+|\/+$/g, '')
    if (url.username || url.password) {
      const basic = Buffer.from(decodeURIComponent(`${url.username}:${url.password}`))
      this.metadata.set('authorization', `Basic ${basic.toString('base64')}`)
    }
    for (const [name, value] of Object.entries(headers)) this.metadata.set(name, value)
  }

  /** `size` is how many bytes of files go either way. */
  call<M extends Method>(method: M, request: Request<M>, size = 0): Promise<Response<M>> {
    return this.withRetries(() => this.callOnce(method, request, size, this.context.signal))
  }

  /** Makes a call that ignores cancellation, and whose failure does not matter. */
  async tell<M extends Method>(method: M, request: Request<M>, withinMs: number): Promise<void> {
    await this.callOnce(method, request, 0, AbortSignal.timeout(withinMs)).catch(() => undefined)
  }

  /** Without a `size`, the answers may take any time. */
  async *stream<M extends Method>(method: M, request: Request<M>, size?: number): AsyncGenerator<Response<M>> {
    const { signal } = this.context
    throwIfCancelled(signal)
    const client = this.clients[size === undefined ? 'small' : 'large']
    const call = client.makeServerStreamRequest(...wiring(method), request, this.metadata, this.limits(size))
    const cancel = (): void => call.cancel()
    signal?.addEventListener('abort', cancel)
    try {
      yield* call as AsyncIterable<Response<M>>
    } catch (error) {
      throw translated(error, signal)
    } finally {
      signal?.removeEventListener('abort', cancel)
      call.on('error', () => undefined).cancel()
    }
  }

  /** The server may answer before it has all the chunks, if it has the blob already. */
  write(chunks: () => AsyncIterable<Request<'write'>>, size: number): Promise<unknown> {
    const { signal } = this.context
    return this.withRetries(() =>
      settled(signal, (done) => {
        const stop = new AbortController()
        const call = this.clients.large.makeClientStreamRequest(
          ...wiring('write'),
          this.metadata,
          this.limits(size),
          (error, answer) => {
            done(error, answer)
            stop.abort()
          },
        )
        pipeline(Readable.from(chunks(), { highWaterMark: 1 }), call as Writable, { signal: stop.signal }).catch(
          (error: unknown) => {
            done(error)
            call.cancel()
          },
        )
        return call
      }),
    )
  }

  /** A server may drop a connection, and a load balancer may fail for a moment. A reset stream is `internal` or `cancelled`. */
  async withRetries<T>(attempt: () => Promise<T>): Promise<T> {
    await this.requireRoute()
    for (const pause of PAUSES_MS) {
      try {
        return await attempt()
      } catch (error) {
        if (!hasCode(error, status.UNAVAILABLE, status.ABORTED, status.INTERNAL, status.CANCELLED)) throw error
        await sleep(pause)
      }
    }
    return attempt()
  }

  close(): void {
    for (const client of Object.values(this.clients)) client.close()
  }

  private callOnce<M extends Method>(
    method: M,
    request: Request<M>,
    size: number,
    signal: AbortSignal | undefined,
  ): Promise<Response<M>> {
    const client = this.clients[size > 1 << 18 ? 'large' : 'small']
    return settled(signal, (done) =>
      client.makeUnaryRequest(...wiring(method), request, this.metadata, this.limits(size), done),
    )
  }

  private limits(size: number | undefined): { deadline?: number } {
    return size === undefined ? {} : { deadline: Date.now() + this.patienceMs + Math.ceil((1000 * size) / SLOWEST) }
  }
}

function wiring<M extends Method>(
  method: M,
): [string, (request: Request<M>) => Buffer, (bytes: Buffer) => Response<M>] {
  const [path, takes, gives] = METHODS[method]
  return [path, (request) => encode(takes, request), (bytes) => decode(gives, bytes)]
}

function settled<T>(
  signal: AbortSignal | undefined,
  start: (done: (error: unknown, answer?: T) => void) => { cancel: () => void },
): Promise<T> {
  return new Promise((resolve, reject) => {
    throwIfCancelled(signal)
    const cancel = (): void => call.cancel()
    const call = start((error, answer) => {
      signal?.removeEventListener('abort', cancel)
      if (error) reject(translated(error, signal))
      else resolve(answer as T)
    })
    signal?.addEventListener('abort', cancel)
  })
}

function translated(error: unknown, signal: AbortSignal | undefined): Error {
  if (signal?.aborted) return cancelled()
  const { code, details } = error as Partial<ServiceError>
  return typeof code === 'number' ? new RpcError({ code, message: details }) : (error as Error)
}

function certificatesOf(context: Context): ChannelCredentials {
  const { reader } = context
  const read = (variable: string): Buffer | undefined => {
    const path = reader.env(variable)
    try {
      return path ? readFileSync(userPath(context, path)) : undefined
    } catch (error) {
      throw toTpkgError(error)
    }
  }
  const certificate = read('TPKG_REMOTE_CLIENT_CERT')
  const roots = Buffer.from(trustedRoots(reader.environment).join('\n'))
  return credentials.createSsl(roots, certificate && (read('TPKG_REMOTE_CLIENT_KEY') ?? certificate), certificate)
}
