import { createServer } from 'node:http2'
import { createRequire } from 'node:module'
import { expect, onTestFinished, test } from 'vitest'
import { prints, PROJECT, sandbox, SYSROOT, type Env, type Sandbox } from '../support/sandbox'
import { serve, serveCache } from '../support/server'

/** The findings by name. Whatever is wrong must have a remedy, and a problem must show in the exit code. */
async function doctor(ws: Sandbox, env: Env = {}) {
  const { stdout, stderr, code } = await ws.try('doctor --json', { env })
  const { findings } = JSON.parse(stdout)
  for (const { status, remedy } of findings) expect(remedy !== null).toBe(['warning', 'problem'].includes(status))
  expect(code).toBe(findings.some(({ status }) => status === 'problem') ? 65 : 0)
  expect(stdout + stderr).not.toContain('s3cret')
  return Object.fromEntries(findings.map((it) => [it.name, it]))
}
const found = (status: string, message: string | RegExp = '') => ({ status, message: expect.stringMatching(message) })

test('a sound machine: the report names what is used, for people and through the API', async () => {
  const ws = sandbox().withoutCache()
  const findings = await doctor(ws)
  expect(findings).toMatchObject({
    node: { ...found('ok', process.version), path: process.execPath },
    sqlite: found('ok', /^SQLite 3/),
    rustc: { ...found('ok', /^rustc 1/), path: `${SYSROOT}/bin/rustc` },
    cargo: { ...found('ok', /^cargo 1/), path: `${SYSROOT}/bin/cargo` },
    cc: found('ok'),
    cache: { ...found('ok'), path: ws.cache },
    observation: found('ok'),
    'remote-cache': found('skipped'),
    engine: found('skipped'),
    path: { ...found('ok', "not tpkg's"), path: `${SYSROOT}/bin/cargo` },
  })
  expect((await ws.tpkg('doctor', { env: { TPKG_TRACE: '0' } })).stdout).toMatch(
    /^warning +observation .*\n +remedy: unset TPKG_TRACE$/m,
  )
  const api = await createRequire(import.meta.url)(PROJECT).doctor({ cwd: ws.dir, env: ws.env })
  expect(api).toMatchObject({ exitCode: 0, findings: expect.arrayContaining([findings.rustc, findings.cargo]) })
})

test('tools that are missing, broken or too old are reported, and the rest is still checked', async () => {
  const broken = '#!/bin/sh\necho out of order >&2; exit 1\n'
  const ws = sandbox({
    'broken/rustc': broken,
    'broken/cargo': broken,
    'no-linker/cc': '#!/bin/sh\n[ "$1" = --version ]\n',
    'no-linker/rustc': '#!/bin/sh\n"$REAL_RUSTC" "$@" | sed -E "s/^(rustc|release:) 1[.][0-9]+/\\1 1.75/"\n',
    'bad/.cargo/config.toml': '[',
  })
  expect(await doctor(ws, { PATH: ws.path('none') })).toMatchObject({
    ...{ rustc: found('problem'), cargo: found('warning'), cc: found('problem'), git: found('warning') },
    ...{ cache: found('ok'), observation: found('skipped'), path: found('skipped') },
  })
  expect(await doctor(ws, { PATH: `${ws.path('broken')}:${ws.env.PATH}` })).toMatchObject({
    ...{ rustc: found('problem', 'out of order'), cargo: found('problem', 'out of order'), cc: found('ok') },
  })
  expect(await doctor(ws, { PATH: `${ws.path('no-linker')}:${ws.env.PATH}` })).toMatchObject({
    ...{ rustc: found('problem', 'this is 1.75'), cc: found('problem'), observation: found('warning', 'cannot build') },
  })
  expect((await doctor(ws, { CARGO_HOME: ws.path('bad/.cargo') })).rustc).toMatchObject(found('problem', 'config.toml'))
})

test('a cache that is damaged or cannot be used is reported, and the remedy mends it', async () => {
  const ws = sandbox({ 'main.rs': prints(1), file: '' }).withoutCache()
  await ws.tpkg('build')
  ws.exec('find', [`${ws.cache}/v1/blobs`, '-type', 'f', '-delete'])
  const { cache } = await doctor(ws)
  expect(cache).toMatchObject(found('warning', 'damaged or missing'))
  await ws.tpkg(/`tpkg (.*?)`/.exec(cache.remedy)![1])
  expect((await doctor(ws)).cache.status).toBe('ok')

  ws.write({ '../cache/v1/workcache.db': 'not a database'.repeat(100) })
  expect((await doctor(ws)).cache).toMatchObject(found('warning', 'database was damaged'))
  expect((await doctor(ws, { TPKG_CACHE_DIR: ws.path('file') })).cache).toMatchObject(found('problem', 'cannot use'))
  expect((await doctor(ws, { TPKG_CACHE_MAX: 'much' })).cache).toMatchObject(found('problem', 'not a size'))
})

test('servers are asked without writing to them, and no credential is shown', async () => {
  const ws = sandbox()
  const { env, requests } = await serveCache()
  const [refusing, gone] = [await serve((_, response) => response.writeHead(401).end()), await serve(() => undefined)]
  gone.close()
  const secrets = { TPKG_TRACE: '0', TPKG_REMOTE_CACHE_TOKEN: 's3cret', TPKG_REMOTE_EXEC_HEADERS: 'key=s3cret' }
  expect(
    await doctor(ws, { ...env, ...secrets, TPKG_REMOTE_EXEC: `grpc://me:s3cret@127.0.0.1:${gone.port}` }),
  ).toMatchObject({ 'remote-cache': found('ok', 'answers'), engine: found('problem', 'ECONNREFUSED') })
  expect(requests.map((it) => [it.method, it.headers.authorization])).toEqual([['GET', 'Bearer s3cret']])
  const TPKG_REMOTE_CACHE = `http://me:s3cret@127.0.0.1:${refusing.port}/?key=s3cret`
  expect(await doctor(ws, { ...secrets, TPKG_REMOTE_CACHE, TPKG_REMOTE_EXEC: 's3cret' })).toMatchObject({
    'remote-cache': { ...found('problem', '401'), remedy: expect.stringContaining('TPKG_REMOTE_CACHE_TOKEN') },
    engine: found('problem', 'is not a grpc'),
  })
})

test('over gRPC too, where a refusal may quote what it was sent', async () => {
  const ws = sandbox()
  const server = createServer((request, response) => {
    const { authorization } = request.headers
    response.writeHead(200, { 'content-type': 'application/grpc' })
    response.addTrailers({ 'grpc-status': authorization ? '16' : '0', 'grpc-message': `${authorization} is unknown` })
    response.end(Buffer.alloc(5))
  })
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve))
  onTestFinished(() => void server.close())
  const url = `grpc://127.0.0.1:${(server.address() as any).port}`
  const env = { TPKG_TRACE: '0', TPKG_REMOTE_EXEC: url, TPKG_REMOTE_CACHE: url, TPKG_REMOTE_CACHE_TOKEN: 's3cret' }
  expect(await doctor(ws, env)).toMatchObject({
    engine: found('ok', 'answers'),
    'remote-cache': found('problem', 'unauthenticated: Bearer … is unknown'),
  })
})

test("it says whether tpkg's `cargo` is first on PATH", async () => {
  const ws = sandbox({ 'other/tpkg-shim/cargo': '#!/bin/sh\n' })
  const [own, other] = [`${PROJECT}/tpkg-shim`, ws.path('other/tpkg-shim')]
  const on = (...dirs: unknown[]) => doctor(ws, { TPKG_TRACE: '0', PATH: dirs.join(':') })
  expect(await on(own, ws.env.PATH)).toMatchObject({
    path: found('ok', "is tpkg's"),
    cargo: { path: `${SYSROOT}/bin/cargo` },
  })
  expect((await on(ws.env.PATH, own)).path).toMatchObject(found('warning', 'not the first'))
  expect((await on(other, own, ws.env.PATH)).path).toMatchObject(found('warning', 'another copy'))
})

test('a wrapper, linker or target that is set and missing is a problem', async () => {
  const ws = sandbox()
  const build = async (env: Env) => (await doctor(ws, env)).build
  expect(await build({})).toMatchObject(found('ok', 'program builds'))
  expect(await build({ RUSTC_WRAPPER: 'absent-wrapper' })).toMatchObject(found('problem', 'absent-wrapper'))
  expect(await build({ RUSTFLAGS: '-Clinker=absent-linker' })).toMatchObject(found('problem', 'absent-linker'))
  expect((await build({ CARGO_BUILD_TARGET: 'sparcv9-sun-solaris' })).remedy).toContain('rustup target add')
  expect(ws.list('.')).toEqual([])
})
