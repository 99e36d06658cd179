// The remote cache against stand-ins for servers that are strict or that misbehave. Real ones are in test/remote.
import { createHash } from 'node:crypto'
import { expect, test } from 'vitest'
import { actionFor } from '../../src/remote/entry-action'
import { encode } from '../../src/remote/grpc/protocol'
import { project } from '../support/kinds'
import { prints, returns, sandbox, SLOW } from '../support/sandbox'
import { serve } from '../support/server'

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex')
const user = () =>
  project('plain', prints('dep::value()'), {
    dep: returns(1),
    script: `${SLOW} std::fs::write(out.join("empty"), "").unwrap();`,
  })
const warnings = (stderr: string) => stderr.match(/^warning: .*remote cache.*/gm) ?? []
const writing = (url: string, more = {}) => ({
  env: { TPKG_REMOTE_CACHE: url, TPKG_REMOTE_CACHE_MODE: 'write', ...more },
})

/** Holds clients to the rules that bazel-remote documents. */
async function strictServer() {
  const stored = new Map<string, Buffer>()
  const listed = (entry) => entry.outputFiles.map(({ digest }) => `/cas/${digest.hash}`)
  const server = await serve(async (request, response) => {
    const { url = '', method, headers } = request
    const isEntry = url.startsWith('/ac/')
    const body = Buffer.concat(await request.toArray())
    if (
      !/^\/(ac|cas)\/[0-9a-f]{64}$/.test(url) ||
      (isEntry && headers[method === 'PUT' ? 'content-type' : 'accept'] !== 'application/json')
    ) {
      return response.writeHead(400).end()
    }
    if (method === 'PUT') {
      const sound =
        headers['content-length'] &&
        (isEntry ? listed(JSON.parse(`${body}`)).every((it) => stored.has(it)) : url.endsWith(sha256(body)))
      return response.writeHead(sound && stored.set(url, body) ? 200 : 400).end()
    }
    const entry = isEntry && stored.has(url) && JSON.parse(`${stored.get(url)}`)
    if (!stored.has(url) || (entry && !listed(entry).every((it) => stored.has(it))))
      return response.writeHead(404).end()
    response.end(
      entry
        ? JSON.stringify({ ...entry, executionMetadata: {} }, (_, value) => (value === '0' ? undefined : value))
        : stored.get(url),
    )
  })
  return { ...server, stored }
}

test('a strict server accepts every upload, and a file that it has dropped is a plain miss', async () => {
  const { url, stored, requests } = await strictServer()
  const first = await user().run(writing(url, { TPKG_REMOTE_CACHE_TOKEN: 'secret' }))
  expect([warnings(first.stderr), [...new Set(requests.map(({ headers }) => headers.authorization))]]).toEqual([
    [],
    ['Bearer secret'],
  ])
  expect(await user().run(writing(url))).toMatchObject({ out: '1', compiled: [], ran: [] })

  for (const [path, bytes] of stored)
    if (bytes.includes('libdep-') && !/^[[{]/.test(`${bytes.subarray(0, 1)}`)) stored.delete(path)
  const third = await user().run(writing(url))
  expect([third.out, warnings(third.stderr)]).toEqual(['1', []])
  const before = requests.length
  await user().run(writing(url), '--offline')
  expect(requests).toHaveLength(before)
})

test('a file that is refused with 400 costs only its own result', async () => {
  const stored = new Set<string>()
  const { url } = await serve(async (request, response) => {
    const isLarge = Buffer.concat(await request.toArray().catch(() => [])).length > 1 << 20
    if (request.method === 'PUT' && !isLarge) stored.add(request.url!)
    response.writeHead(request.method !== 'PUT' ? 404 : isLarge ? 400 : 200).end()
  })
  const files = {
    'src/large/lib.rs': 'pub static TABLE: [u8; 1 << 21] = [1; 1 << 21];',
    'src/above/lib.rs': 'pub fn first() -> u8 { large::TABLE[0] }',
  }
  const { stderr } = await sandbox(files).tpkg('build above -j1', writing(url))
  expect(warnings(stderr)).toEqual([expect.stringContaining('refuses a file as too large')])
  expect([...stored].filter((path) => path.startsWith('/ac/'))).toHaveLength(2)
})

test('an entry has the same name over HTTP as over gRPC', () => {
  const key = sha256('a key')
  const command = encode('Command', { arguments: ['tpkg', key] })
  const action = { command: { hash: sha256(command), size: command.length }, inputRoot: { hash: sha256('') } }
  expect(actionFor(key).action.digest).toBe(sha256(encode('Action', action)))
})

test.each([
  ['down', undefined, 'ECONNREFUSED'],
  ['silent', () => undefined, 'no answer'],
  ['refusing', (_, response) => response.writeHead(403).end(), '403'],
  [
    'full',
    (request, response) =>
      request.resume().on('end', () => response.writeHead(request.method === 'PUT' ? 507 : 404).end()),
    '507',
  ],
  ['talking nonsense', (_, response) => response.end('<html>'), 'malformed'],
  ['slow', (_, response) => setTimeout(() => response.writeHead(404).end(), 1500), 'too slow'],
])('a server that is %s costs one warning, which shows no password', async (_, handler, cause) => {
  const { url, close } = await serve(handler ?? (() => undefined))
  if (!handler) close()
  const { out, stderr } = await user().run(writing(url.replace('//', '//me:secret@')), '-v')
  expect([out, warnings(stderr), stderr.includes('secret')]).toEqual(['1', [expect.stringContaining(cause)], false])
})

test('what a script leaves behind from trying the compiler out does not keep it local', async () => {
  const probe =
    'std::process::Command::new("rustc").args(["--emit=dep-info,metadata", "main.rs"]).arg(format!("--out-dir={}", out.display())).output().unwrap();'
  const { url } = await strictServer()
  const build = () => project('cargo', prints(1), { script: SLOW + probe }).run(writing(url))
  expect((await build()).ran).toEqual(['app'])
  expect(await build()).toMatchObject({ compiled: [], ran: [] })
})

test('credentials do not follow a redirect to another host', async () => {
  const real = await strictServer()
  const front = await serve((request, response) =>
    request.resume().on('end', () => response.writeHead(307, { location: real.url + request.url }).end()),
  )
  const { stderr } = await user().run(writing(front.url, { TPKG_REMOTE_CACHE_TOKEN: 'secret' }))
  expect([warnings(stderr), real.stored.size > 0, real.requests.some(({ headers }) => headers.authorization)]).toEqual([
    [],
    true,
    false,
  ])
})

test('an entry that names a path outside its directory is not used', async () => {
  const { url, stored } = await strictServer()
  await user().run(writing(url))
  for (const [path, bytes] of [...stored].filter(
    ([it, entry]) => it.startsWith('/ac/') && entry.includes('index.json'),
  )) {
    const index = Buffer.from(
      `${stored.get(`/cas/${JSON.parse(`${bytes}`).outputFiles[0].digest.hash}`)}`.replace(
        /"name":"lib/g,
        '"name":"../../../../lib',
      ),
    )
    stored.set(`/cas/${sha256(index)}`, index)
    stored.set(
      path,
      Buffer.from(
        JSON.stringify({
          outputFiles: [{ path: 'index.json', digest: { hash: sha256(index), sizeBytes: index.length } }],
        }),
      ),
    )
  }
  const { ws, run } = user()
  const { out, stderr } = await run({ env: { TPKG_REMOTE_CACHE: url } })
  expect([out, warnings(stderr), ws.list(ws.cache)]).toEqual(['1', [expect.stringContaining('malformed')], ['v1']])
})

test('a bad setting is a clear error', async () => {
  const { ws } = user()
  expect(await ws.fails('build', 2, { cwd: 'one', env: { TPKG_REMOTE_CACHE: 'me:secret@host' } })).not.toContain(
    'secret',
  )
  expect(
    await ws.fails('build', 2, { cwd: 'one', ...writing('http://127.0.0.1:1', { TPKG_REMOTE_CACHE_MODE: 'rw' }) }),
  ).toContain('`read` or `write`')
})
