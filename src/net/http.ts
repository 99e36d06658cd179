/** HTTP with the caller's proxy variables, time-outs and redirects. Load it only when it is needed. */
import http, { type Agent, type IncomingMessage } from 'node:http'
import https from 'node:https'
import { pipeline, type Readable } from 'node:stream'
import { checkServerIdentity, createSecureContext, type ConnectionOptions } from 'node:tls'
import { HttpProxyAgent } from 'http-proxy-agent'
import { HttpsProxyAgent } from 'https-proxy-agent'
import { once } from '../base/memo'
import type { Env } from '../os/operating-system'
import { trustedRoots } from './certificates'
import { hostOf, proxyFor } from './proxy'

export interface Request {
  method: 'GET' | 'HEAD' | 'PUT'
  url: URL
  headers?: Record<string, string>
  /** It is opened again after a redirect. Without a size it is sent in chunks. */
  body?: { size?: number; open: () => Readable }
}

const MOST_REDIRECTS = 10
/** The headers that only describe a body, and may go to any host. */
const DESCRIBING = /^(accept|accept-encoding|content-type|content-encoding|x-digest-sizebytes)$/

export class HttpClient {
  private readonly agents = new Map<string, Agent>()
  private readonly secureContext = once(() => createSecureContext({ ca: trustedRoots(this.env) }))

  constructor(
    private readonly env: Env,
    /** How long a connection may stay silent. */
    private readonly timeoutMs: number,
    private readonly signal: AbortSignal | undefined,
  ) {}

  /** Credentials, in the URL or a header, go to the first URL's origin and to no other. */
  async send(request: Request): Promise<IncomingMessage> {
    const { username, password, origin } = request.url
    const basic = username || password ? `${decodeURIComponent(username)}:${decodeURIComponent(password)}` : undefined
    const own = {
      ...(basic ? { authorization: `Basic ${Buffer.from(basic).toString('base64')}` } : {}),
      ...request.headers,
    }
    const open = Object.fromEntries(Object.entries(own).filter(([name]) => DESCRIBING.test(name)))
    let url = new URL(request.url)
    for (let hops = 0; hops <= MOST_REDIRECTS; hops++) {
      url.username = url.password = ''
      const headers = url.origin === origin ? own : open
      const response = await this.exchange({ ...request, url, headers })
      const { location } = response.headers
      if (!location || ![301, 302, 303, 307, 308].includes(response.statusCode ?? 0)) return response
      response.resume()
      const next = new URL(location, url)
      if (next.protocol !== 'https:' && next.protocol !== url.protocol) {
        throw new Error(`refusing a redirect from ${url.protocol} to ${next.protocol}`)
      }
      url = next
    }
    throw new Error('too many redirects')
  }

  close(): void {
    for (const agent of this.agents.values()) agent.destroy()
  }

  private exchange({ method, url, headers, body }: Request): Promise<IncomingMessage> {
    return new Promise((resolve, reject) => {
      let response: IncomingMessage | undefined
      const length = body?.size !== undefined ? { 'content-length': String(body.size) } : {}
      const outgoing = (url.protocol === 'https:' ? https : http).request(url, {
        method,
        headers: { 'user-agent': 'tpkg', ...headers, ...length },
        agent: this.agentFor(url),
        ...this.tlsOptions(url),
        signal: this.signal,
        timeout: this.timeoutMs,
      })
      const giveUp = (): void => {
        const error = new Error(`no answer within ${this.timeoutMs / 1000} s`)
        ;(response ?? outgoing).destroy(error)
        reject(error)
      }
      // A proxy's tunnel has no socket yet that could time out.
      const connecting = setTimeout(giveUp, this.timeoutMs).unref()
      outgoing.on('socket', () => clearTimeout(connecting))
      outgoing.on('timeout', giveUp).on('error', reject)
      outgoing.on('response', (incoming) => resolve((response = incoming)))
      if (body) pipeline(body.open(), outgoing, (error) => error && reject(error))
      else outgoing.end()
    })
  }

  /** In a tunnel, Node would check an IP address's certificate against the proxy's name, so the right name is supplied. */
  private tlsOptions(url: URL): Pick<ConnectionOptions, 'secureContext' | 'checkServerIdentity'> {
    if (url.protocol !== 'https:') return {}
    return {
      secureContext: this.secureContext(),
      checkServerIdentity: (_, certificate) => checkServerIdentity(hostOf(url), certificate),
    }
  }

  private agentFor(url: URL): Agent {
    let agent = this.agents.get(url.origin)
    if (!agent) {
      const proxy = proxyFor(url, this.env)
      const secure = url.protocol === 'https:'
      const options = proxy?.startsWith('https:')
        ? { keepAlive: true, secureContext: this.secureContext() }
        : { keepAlive: true }
      if (proxy) agent = secure ? new HttpsProxyAgent(proxy, options) : new HttpProxyAgent(proxy, options)
      else agent = new (secure ? https : http).Agent({ keepAlive: true })
      this.agents.set(url.origin, agent)
    }
    return agent
  }
}
