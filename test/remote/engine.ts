// A real Remote Execution engine on loopback, and a relay before it through which a test watches and disturbs the calls.
import { spawn } from 'node:child_process'
import { existsSync, mkdtempSync, realpathSync, rmSync } from 'node:fs'
import { connect, constants, createSecureServer, createServer, type SecureServerOptions } from 'node:http2'
import { createConnection } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { onTestFinished } from 'vitest'
import { PROJECT } from '../support/sandbox'
import { serve } from '../support/server'

const BUILDBOX = join(PROJECT, '.ci/buildbox')
const SYSTEM = ['/usr', '/bin', '/lib', '/lib64', '/etc/alternatives'].filter(existsSync)

/** Its workers see this machine's system and nothing else of it, so they have no Rust. `mounts` replace files there. */
export async function startEngine(mounts: Record<string, string> = {}) {
  if (!existsSync(BUILDBOX)) throw new Error('buildbox is not installed; `.ci/run` installs it')
  const { port, close } = await serve(
    () => undefined,
    () => undefined,
  )
  close()
  const data = mkdtempSync(join(tmpdir(), 'tpkg-engine-'))
  const bound = [...SYSTEM.map((dir) => [dir, realpathSync(dir)]), ...Object.entries(mounts)]
  const args = [
    ...[`--bind=127.0.0.1:${port}`, `--buildbox-run=${BUILDBOX}/buildbox-run`, '--jobs=2', '--cache-failures=false'],
    ...['--local-server-instance=team', '--runner-arg=--staging-mode=copy-or-link'],
    ...bound.map(([inside, outside]) => `--runner-arg=--ro-bind-mount=${outside}:${inside}`),
  ]
  const child = spawn(join(BUILDBOX, 'buildbox-casd'), [...args, data], { stdio: 'ignore', detached: true })
  const closed = new Promise((resolve) => child.on('close', resolve))
  const isUp = () =>
    new Promise((resolve) => {
      const socket = createConnection(port, '127.0.0.1', () => resolve(socket.destroy())).on('error', () =>
        resolve(false),
      )
    })
  while (child.exitCode === null && !(await isUp())) await sleep(20)
  const kill = async () => {
    if (child.exitCode === null && child.signalCode === null) process.kill(-child.pid!, 'SIGKILL')
    await closed
    rmSync(data, { recursive: true, force: true, maxRetries: 10 })
  }
  return { port, url: `grpc://127.0.0.1:${port}/team`, data, kill }
}

type Meddling = {
  tls?: SecureServerOptions
  /** Returns a gRPC status to answer with, `stall` never to answer, or `reset` to end the stream. */
  intercept?: (method: string) => number | 'stall' | 'reset' | undefined
  /** May change the bytes of an answer. */
  alter?: (method: string, chunk: Buffer) => void
}

export async function relay(enginePort: number, { tls, intercept, alter }: Meddling = {}) {
  const calls: { method: string; headers: any; body: Buffer[] }[] = []
  const upstream = connect(`http://127.0.0.1:${enginePort}`, { maxSessionMemory: 1000 }).on('error', () => undefined)
  const server = tls ? createSecureServer(tls) : createServer({ maxSessionMemory: 1000 })
  const sessions = new Set<any>()
  server.on('session', (session) => sessions.add(session))
  server.on('stream', (stream, headers) => {
    const call = { method: String(headers[':path']).replace(/.*\//, ''), headers, body: [] }
    calls.push(call)
    stream.on('error', () => undefined)
    const status = intercept?.(call.method)
    if (status === 'stall') return
    if (status === 'reset') return stream.close(constants.NGHTTP2_INTERNAL_ERROR)
    if (status)
      return stream.respond({ 'content-type': 'application/grpc', 'grpc-status': status }, { endStream: true })

    if (upstream.destroyed || upstream.closed) return stream.destroy()
    const request = upstream.request({ ...headers, ':scheme': 'http' }).on('error', () => stream.destroy())
    let trailers = {}
    stream.on('data', (chunk) => call.method !== 'Write' && call.body.push(chunk)).pipe(request)
    stream.on('close', () => request.close()).on('wantTrailers', () => stream.sendTrailers(trailers))
    request.on('trailers', (given) => (trailers = given))
    request.on('response', (given) => {
      if (stream.destroyed) return
      if ('grpc-status' in given) return stream.respond(given, { endStream: true })
      stream.respond(given, { waitForTrailers: true })
      request.on('data', (chunk) => alter?.(call.method, chunk)).pipe(stream)
    })
  })
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve))
  onTestFinished(() => {
    for (const session of [upstream, ...sessions]) session.destroy()
    server.close()
  })
  const count = (method: string) => calls.filter((it) => it.method === method).length
  return { url: `grpc${tls ? 's' : ''}://127.0.0.1:${(server.address() as any).port}/team`, calls, count }
}
