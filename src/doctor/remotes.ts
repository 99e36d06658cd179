/** Checks that the team cache and the engine answer one request each. Nothing is written to them. */
import { unescape } from 'node:querystring'
import { messageOf, redact, throwIfCancelled } from '../base/errors'
import { sha256 } from '../files/hash'
import type { Context } from '../inputs/context'
import type { CacheClient } from '../remote/client'
import { addressOf, cacheSettings, engineSettings, type Endpoint } from '../remote/settings'
import { ok, problem, problemOf, skipped, type CheckResult } from './finding'

const PATIENCE_MS = 5000

export function checkRemoteCache(context: Context): Promise<CheckResult> {
  return check(context, 'TPKG_REMOTE_CACHE', cacheSettings, async (limited, settings) => {
    const client = await connect(limited, settings)
    await client.getEntry(sha256('tpkg doctor')).finally(() => client.close())
  })
}

export function checkEngine(context: Context): Promise<CheckResult> {
  return check(context, 'TPKG_REMOTE_EXEC', engineSettings, async (limited, settings) => {
    const { Engine } = await import('../remote/grpc/engine')
    const engine = new Engine(limited, settings)
    await engine.greet().finally(() => engine.close())
  })
}

async function connect(context: Context, endpoint: Endpoint): Promise<CacheClient> {
  const ignore = (): void => undefined
  if (endpoint.url.protocol.startsWith('grpc')) {
    const { GrpcCache } = await import('../remote/grpc/cache')
    return new GrpcCache(context, endpoint, ignore)
  }
  const [{ BazelClient }, { HttpClient }] = await Promise.all([import('../remote/bazel'), import('../net/http')])
  return new BazelClient(
    new HttpClient(context.reader.environment, PATIENCE_MS, context.signal),
    endpoint,
    ignore,
    ignore,
  )
}

async function check<Settings extends Endpoint>(
  context: Context,
  variable: string,
  read: (reader: Context['reader']) => Settings,
  ask: (limited: Context, settings: Settings) => Promise<void>,
): Promise<CheckResult> {
  if (!context.reader.env(variable)) return skipped(`${variable} is not set`)
  let settings: Settings
  try {
    settings = read(context.reader)
  } catch (error) {
    return problemOf(error, 'correct that variable, or unset it')
  }
  const limit = new AbortController()
  const stop = (): void => limit.abort()
  const timer = setTimeout(stop, PATIENCE_MS)
  context.signal?.addEventListener('abort', stop)
  try {
    await ask({ ...context, signal: limit.signal }, settings)
    return ok(`${addressOf(settings)} answers`)
  } catch (error) {
    throwIfCancelled(context.signal)
    const cause = limit.signal.aborted ? 'it does not answer in time' : withoutSecrets(messageOf(error), settings)
    return problem(`cannot use ${addressOf(settings)}: ${cause}`, remedyFor(variable, cause))
  } finally {
    clearTimeout(timer)
    context.signal?.removeEventListener('abort', stop)
  }
}

function remedyFor(variable: string, cause: string): string {
  if (/answered 40[13]|unauthenticated|permission denied/.test(cause))
    return `give credentials that it accepts, in ${variable}_TOKEN, ${variable}_HEADERS or the URL`
  if (/certificate/i.test(cause)) return "set SSL_CERT_FILE to a file that holds its authority's certificate"
  return `start the server, or correct ${variable} and the proxy variables; unset ${variable} to do without`
}

/** A server's error may quote the credentials that it was sent. */
function withoutSecrets(text: string, { url, headers }: Endpoint): string {
  const login = [url.username, url.password].map((part) => unescape(part))
  const basic = url.username || url.password ? Buffer.from(login.join(':')).toString('base64') : ''
  const secrets = [basic, ...Object.values(headers).map((value) => value.replace(/^(Bearer|Basic) /, '')), ...login]
  return secrets.filter(Boolean).reduce((rest, secret) => rest.replaceAll(secret, '…'), redact(text))
}
