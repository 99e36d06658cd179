/** The variables that name a team cache or an engine, and say how to reach them. */
import { TpkgError } from '../base/errors'
import type { Reader } from '../inputs/reader'

export interface Endpoint {
  /** For gRPC, its path is the instance name. */
  url: URL
  /** With their names in lower case. */
  headers: Record<string, string>
}

export interface CacheSettings extends Endpoint {
  write: boolean
}

export interface EngineSettings extends Endpoint {
  /** Send all that can go, even while local cores are idle. */
  only: boolean
  /** How many actions may be in flight. */
  jobs: number
  /** How long the engine may take without finishing any action. */
  patienceMs: number
  platform: Record<string, string>
}

export function cacheSettings(reader: Reader): CacheSettings {
  const endpoint = endpointOf(reader, 'TPKG_REMOTE_CACHE', ['http', 'https', 'grpc', 'grpcs'])
  return { ...endpoint, write: choiceOf(reader, 'TPKG_REMOTE_CACHE_MODE', 'read', 'write') === 'write' }
}

export function engineSettings(reader: Reader): EngineSettings {
  return {
    ...endpointOf(reader, 'TPKG_REMOTE_EXEC', ['grpc', 'grpcs']),
    only: choiceOf(reader, 'TPKG_REMOTE_EXEC_MODE', 'both', 'only') === 'only',
    jobs: countOf(reader, 'TPKG_REMOTE_EXEC_JOBS', 32),
    patienceMs: 1000 * countOf(reader, 'TPKG_REMOTE_EXEC_TIMEOUT', 300),
    platform: Object.fromEntries(pairsOf(reader, 'TPKG_REMOTE_EXEC_PLATFORM')),
  }
}

/** The server's address for a message. It holds no credentials. */
export function addressOf({ url }: Endpoint): string {
  return `${url.protocol}//${url.host}`
}

function endpointOf(reader: Reader, variable: string, schemes: string[]): Endpoint {
  const address = reader.env(variable) ?? ''
  const url = URL.canParse(address) ? new URL(address) : undefined
  if (!url?.hostname || !schemes.includes(url.protocol.slice(0, -1))) {
    const kinds = `${schemes.slice(0, -1).join(', ')} or ${schemes.at(-1)}`
    throw new TpkgError('usage', `${variable} is not ${kinds.startsWith('h') ? 'an' : 'a'} ${kinds} URL`, {
      hint: `write it as \`${schemes[0]}://host:8080\`, with special characters in a password percent-encoded`,
    })
  }
  const token = reader.env(`${variable}_TOKEN`)
  const given = pairsOf(reader, `${variable}_HEADERS`).map(([name, value]) => [name.toLowerCase(), value] as const)
  const headers = { ...(token ? { authorization: `Bearer ${token}` } : {}), ...Object.fromEntries(given) }
  if (!Object.entries(headers).every(([name, value]) => /^[\w.-]+$/.test(name) && /^[ -~]*$/.test(value)))
    throw new TpkgError('usage', `${variable}_TOKEN or ${variable}_HEADERS holds a character that no header can`)
  return { url, headers }
}

/** Reads `name=value,name=value`. The error does not quote the text, which may hold a token. */
function pairsOf(reader: Reader, variable: string): [name: string, value: string][] {
  const entries = (reader.env(variable) ?? '').split(',').filter((entry) => entry.trim() !== '')
  return entries.map((entry) => {
    const [, name, value = ''] = /^\s*([^=\s]+)\s*=(.*)$/s.exec(entry) ?? []
    if (name === undefined) throw new TpkgError('usage', `${variable} takes \`name=value\` pairs, separated by commas`)
    return [name, value.trim()]
  })
}

function choiceOf(reader: Reader, variable: string, usual: string, other: string): string {
  const choice = reader.env(variable) || usual
  if (choice === usual || choice === other) return choice
  throw new TpkgError('usage', `${variable} is \`${choice}\``, { hint: `set it to \`${usual}\` or \`${other}\`` })
}

function countOf(reader: Reader, variable: string, usual: number): number {
  const text = reader.env(variable) || String(usual)
  if (/^[1-9]\d{0,5}$/.test(text)) return Number(text)
  throw new TpkgError('usage', `${variable} is \`${text}\``, { hint: 'set it to a whole number above zero' })
}
