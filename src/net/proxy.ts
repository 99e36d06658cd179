/** Chooses the proxy for a URL by the variables that curl and git read. */
import { BlockList, isIP } from 'node:net'
import type { Env } from '../os/operating-system'

/** A proxy setting that tpkg cannot use, so that retrying is pointless. */
export class BadProxy extends Error {}

export function proxyFor(url: URL, env: Env): string | undefined {
  const read = (name: string): string | undefined => env[name] || env[name.toUpperCase()]
  if ((read('no_proxy') ?? '').split(/[\s,]+/).some((entry) => isExempt(url, entry.toLowerCase()))) return undefined
  const proxy = read(`${url.protocol.slice(0, -1)}_proxy`) || read('all_proxy')
  const scheme = /^(\w+):\/\//.exec(proxy ?? '')?.[1]?.toLowerCase()
  if (scheme === undefined) return proxy ? `http://${proxy}` : undefined
  if (scheme === 'http' || scheme === 'https') return proxy
  throw new BadProxy(`the proxy is a ${scheme} one, and tpkg speaks only to HTTP proxies`)
}

/** The host without the brackets of an IPv6 address. */
export function hostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, '')
}

/** An entry is `*`, a domain with or without a port, an address, or a network such as `10.0.0.0/8`. */
function isExempt(url: URL, entry: string): boolean {
  const host = hostOf(url)
  const [address = '', bits] = entry.replace(/^\[([^\]]*)\](?!:)/, '$1').split('/')
  if (isIP(address) === 0) {
    const domain = entry.replace(/^\*?\./, '')
    return entry === '*' || (domain !== '' && [url.host, host].some((it) => `.${it}`.endsWith(`.${domain}`)))
  }
  const [family, width] = isIP(address) === 4 ? (['ipv4', 32] as const) : (['ipv6', 128] as const)
  const prefix = Number(bits ?? width)
  if (isIP(host) !== isIP(address) || !Number.isInteger(prefix) || prefix < 0 || prefix > width) return false
  const network = new BlockList()
  network.addSubnet(address, prefix, family)
  return network.check(host, family)
}
