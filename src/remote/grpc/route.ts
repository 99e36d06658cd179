/** How a gRPC server is reached: directly, or through the proxy that an https URL of its address would have. */
import { request } from 'node:http'
import { BadProxy, hostOf, proxyFor } from '../../net/proxy'
import type { Env } from '../../os/operating-system'

export interface Route {
  /** Where to connect. */
  address: string
  /** The channel's options that make a tunnel from there. */
  options: Record<string, string>
  /** Fails if the proxy refuses a tunnel. The library would not say so, and would leave that connection open. */
  check: (signal: AbortSignal) => Promise<void>
}

export function routeTo(address: string, env: Env): Route {
  const named = proxyFor(new URL(`https://${address}`), env)
  if (named === undefined) return { address, options: {}, check: () => Promise.resolve() }
  const proxy = new URL(named)
  if (proxy.protocol !== 'http:') throw new BadProxy('gRPC cannot go through an https proxy')
  const user = proxy.username && decodeURIComponent(`${proxy.username}:${proxy.password}`)
  const headers = {
    host: address,
    ...(user && { 'proxy-authorization': `Basic ${Buffer.from(user).toString('base64')}` }),
  }
  const port = proxy.port || 80
  return {
    address: `dns:${proxy.hostname}:${port}`,
    options: {
      'grpc.default_authority': address,
      'grpc.http_connect_target': `dns:${address}`,
      ...(user && { 'grpc.http_connect_creds': user }),
    },
    check: (signal) =>
      new Promise((resolve, reject) => {
        const asking = request({
          host: hostOf(proxy),
          port,
          method: 'CONNECT',
          path: address,
          headers,
          signal,
          agent: false,
        })
        asking.on('error', reject).on('connect', ({ statusCode }, socket) => {
          socket.destroy()
          if (statusCode === 200) resolve()
          else reject(new Error(`the proxy answered ${statusCode}`))
        })
        asking.end()
      }),
  }
}
