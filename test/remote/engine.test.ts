// Remote execution and the gRPC cache, against buildbox.
import { spawnSync } from 'node:child_process'
import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs'
import { createServer } from 'node:http'
import { connect } from 'node:net'
import { join } from 'node:path'
import { pipeline } from 'node:stream'
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { openSqlite } from '../../src/files/sqlite'
import { KINDS, MACRO, project } from '../support/kinds'
import { prints, returns, sandbox, SYSROOT, until } from '../support/sandbox'
import { relay, startEngine } from './engine'
import { teammate } from './team'

let engine: Awaited<ReturnType<typeof startEngine>>
beforeAll(async () => void (engine = await startEngine()))
afterAll(() => engine?.kill())

const RUSTC = join(SYSROOT, 'bin/rustc')
const only = (url = engine.url) => ({
  RUSTC,
  CARGO_INCREMENTAL: '0',
  TPKG_REMOTE_EXEC: url,
  TPKG_REMOTE_EXEC_MODE: 'only',
})
const warnings = (stderr: string) => stderr.match(/^warning: cannot .*/gm) ?? []
const twoCrates = (dep = returns(1)) => project('cargo', prints('dep::value()'), { dep })

async function build({ ws }, env, flags = '') {
  const { stdout, stderr } = await ws.tpkg(`--json run app --explain ${flags}`, { cwd: 'one', env })
  const { units, stdout: printed } = JSON.parse(stdout)
  const where = (executor) =>
    units
      .filter((it) => it.status === 'compiled' && it.executor === executor)
      .map((it) => `${it.package} ${it.kind}`)
      .sort()
  return { out: printed.trim(), stderr, local: where('local'), remote: where('remote') }
}

/** The stored results of rustc's runs, without what depends on the order of threads. */
function resultsIn(cache: string) {
  const db = openSqlite(join(cache, 'v1/workcache.db'), 5000)
  const all = db
    .prepare('SELECT body FROM results')
    .all()
    .map((row: any) => JSON.parse(row.body))
  db.close()
  const described = all
    .filter(({ value }) => value?.messages)
    .map((it) => [it.key, { ...it, inputs: it.inputs.map((input) => JSON.stringify(input)).sort() }])
  return Object.fromEntries(described)
}

describe.each(KINDS)('%s', (kind) => {
  test('a remote result has the key, bytes, messages and inputs of a local one, and scripts run here', async () => {
    const main = `fn idle() {}\n${prints('format!("{} {} {}", dep::value(), mac::m!(), include!(concat!(env!("OUT_DIR"), "/x")))')}`
    const it = project(kind, main, {
      dep: returns('include!("it\'s $(data)")'),
      mac: MACRO('std::fs::read_to_string(std::env::var("CARGO_MANIFEST_DIR").unwrap() + "/asset").unwrap()'),
      script: 'std::fs::write(out.join("x"), "3").unwrap();',
      files: { asset: '2', "../dep/it's $(data)": '1' },
    })
    const there = await build(it, only(), '--timings')
    expect([there.out, there.local, warnings(there.stderr)], there.stderr).toEqual(['1 2 3', ['app script-run'], []])
    expect(there.remote).toEqual(expect.arrayContaining(['app bin', 'app script', 'dep lib', 'mac lib']))
    expect(there.stderr).toMatch(/`idle` is never used[^]*compiled \(\d remotely\)/)
    expect(it.ws.read(`${it.workspace()}/build/tpkg-timings.html`)).toContain(' s, remotely')

    const other = it.ws.path('../other')
    expect((await build(it, { RUSTC, CARGO_INCREMENTAL: '0', TPKG_CACHE_DIR: other })).remote).toEqual([])
    expect(resultsIn(it.ws.cache)).toEqual(resultsIn(other))

    it.edit('asset', '5')
    expect(await build(it, only())).toMatchObject({ out: '1 5 3', local: [], remote: ['app bin'] })
    expect((await build(it, { ...only(), CARGO_INCREMENTAL: '1' }, '--rebuild')).remote).not.toContain('app bin')
  })

  test('a second user restores from the gRPC cache', async () => {
    const first = await teammate(kind, engine.url, 'write').run()
    const second = await teammate(kind, engine.url).run()
    expect([first.out, warnings(first.stderr), second.out, second.compiled]).toEqual(['321', [], '321', []])
    expect(second.stderr).toMatch(/0 compiled, (\d+) restored \(\1 from the remote cache\)/)
  })
})

test('a unit that wants an ignored file, a variable or its own path runs here, and none of those is sent', async () => {
  const reads = 'std::fs::read_to_string(std::env::var("CARGO_MANIFEST_DIR").unwrap() + "/.env").unwrap_or_default()'
  const it = project('cargo', prints('format!("{}{}", mac::m!(), dep::X)'), {
    mac: MACRO(reads),
    dep: 'pub const X: &str = "";',
    files: { '.gitignore': '.env', '.env': 'file-secret' },
  })
  it.ws.commit('./one', {})
  const env = { ...only(), TOKEN: 'variable-secret' }
  const first = await build(it, env)
  expect([first.out, first.local, first.remote]).toEqual(['file-secret', ['app bin'], ['dep lib', 'mac lib']])
  expect(first.stderr).toMatch(/Locally app .*\.env, which was not sent/)

  it.edit('main.rs', prints('dep::X'))
  it.edit('../dep/lib.rs', 'pub const X: &str = include_str!("../app/.env");')
  expect(await build(it, env)).toMatchObject({ out: 'file-secret', remote: [] })
  it.edit('../dep/lib.rs', 'pub const X: &str = "";')
  it.edit('main.rs', prints('option_env!("TOKEN").unwrap_or("none")'))
  expect(await build(it, env)).toMatchObject({ out: 'variable-secret', remote: [] })
  it.edit('main.rs', prints('env!("CARGO_MANIFEST_DIR")'))
  expect(await build(it, env)).toMatchObject({ out: it.ws.path('one/src/app'), remote: [] })

  it.edit('../mac/lib.rs', MACRO('std::env::var("CARGO").is_ok()'))
  it.edit('main.rs', prints('mac::m!()'))
  expect(await build(it, env)).toMatchObject({ out: 'true', remote: ['mac lib'] })

  const objects = readdirSync(join(engine.data, 'cas/objects'), { recursive: true, withFileTypes: true })
  const holders = objects.filter(
    (file) => file.isFile() && /(file|variable)-secret/.test(smallText(join(file.parentPath, file.name))),
  )
  expect([objects.length > 100, holders]).toEqual([true, []])
})

function smallText(path: string) {
  return statSync(path).size > 10 << 20 ? '' : readFileSync(path, 'latin1')
}

test('an error in the sources is reported once, and nothing is uploaded twice', async () => {
  const it = twoCrates()
  await build(it, only())
  const { url, calls, count } = await relay(engine.port)
  it.edit('main.rs', prints('dep::value() + true'))
  const stderr = await it.ws.fails('build', 65, { cwd: 'one', env: only(url) })
  expect([stderr.match(/error\[E0277\]/g)?.length, warnings(stderr), count('Execute'), count('Write')]).toEqual([
    1,
    [],
    1,
    0,
  ])
  expect(
    Buffer.concat(calls.filter((call) => call.method === 'BatchUpdateBlobs').flatMap((call) => call.body)).length,
  ).toBeLessThan(20_000)
})

test('local cores keep working beside the engine', async () => {
  const names = ['a', 'b', 'c', 'd']
  const ws = sandbox({
    ...Object.fromEntries(names.map((name) => [`one/src/${name}/lib.rs`, returns(1)])),
    'one/src/app/main.rs': prints(names.map((name) => `${name}::value()`).join(' + ')),
  })
  const { out, local, remote } = await build(
    { ws },
    { ...only(), TPKG_REMOTE_EXEC_MODE: undefined, TPKG_REMOTE_EXEC_JOBS: '2' },
    '-j1',
  )
  expect([out, local.length >= 2, remote.length >= 2]).toEqual(['4', true, true])
})

test('a link runs here if the worker has another C library', async () => {
  const it = twoCrates()
  const startFile = realpathSync(it.ws.exec('cc', ['-print-file-name=crtn.o']).trim())
  it.ws.write({ 'crtn.o': Buffer.concat([readFileSync(startFile), Buffer.alloc(8)]) })
  const other = await startEngine({ [startFile]: it.ws.path('crtn.o') })
  onTestFinished(other.kill)
  const { out, local, remote, stderr } = await build(it, only(other.url))
  expect([out, local, remote]).toEqual(['1', ['app bin'], ['dep lib']])
  expect(stderr).toMatch(/crtn\.o is not the same on the worker/)

  // The same engine is killed while it compiles.
  it.edit('../dep/lib.rs', returns(2))
  const { url } = await relay(other.port, {
    intercept: (method) => void (method === 'Execute' && setTimeout(other.kill, 50)),
  })
  const after = await build(it, only(url))
  expect([after.out, after.remote, warnings(after.stderr).length]).toEqual(['2', [], 1])
})

test.each([
  ['is down', 'unavailable', { intercept: () => 14 }],
  ['refuses', 'permission denied', { intercept: (method) => (method === 'Execute' ? 7 : undefined) }],
  [
    'never finishes',
    'it has finished nothing for 2 s',
    { intercept: (method) => (method === 'Execute' ? 'stall' : undefined) },
  ],
  ['is silent', 'it is too slow', { intercept: () => 'stall' }],
  [
    'damages downloads',
    'a download does not match its digest',
    { alter: (method, chunk) => method === 'BatchReadBlobs' && chunk.length > 2000 && (chunk[1500] ^= 1) },
  ],
])('an engine that %s costs one warning', async (_, cause, meddling: any) => {
  const { url } = await relay(engine.port, meddling)
  const timeout = meddling.alter ? undefined : '2'
  const { out, remote, stderr } = await build(twoCrates(), { ...only(url), TPKG_REMOTE_EXEC_TIMEOUT: timeout })
  expect([out, remote, warnings(stderr)]).toEqual([
    '1',
    [],
    [expect.stringContaining(`the engine at ${url.replace('/team', '')}: ${cause}`)],
  ])
})

test.each([
  ['has lost an input', 9],
  ['resets a stream', 'reset'],
] as const)('an action is sent again to an engine that %s', async (_, answer) => {
  let calls = 0
  const { url } = await relay(engine.port, {
    intercept: (it) => (it === 'Execute' && calls++ === 0 ? answer : undefined),
  })
  const { out, remote, stderr } = await build(twoCrates(), only(url))
  expect([out, remote.length, warnings(stderr)]).toEqual(['1', 2, []])
})

test('gRPC goes through the proxy that HTTPS_PROXY names, with its credentials', async () => {
  const tunnels: unknown[] = []
  const proxy = createServer().on('connect', ({ url, headers }, socket) => {
    tunnels.push([url, headers['proxy-authorization']])
    const onward = connect(engine.port, '127.0.0.1', () => socket.write('HTTP/1.1 200 OK\r\n\r\n'))
    pipeline(socket, onward, socket, () => undefined)
  })
  await new Promise<void>((resolve) => proxy.listen(0, '127.0.0.1', resolve))
  onTestFinished(() => void proxy.close())
  const HTTPS_PROXY = `http://me:secret@127.0.0.1:${(proxy.address() as any).port}`
  expect((await build(twoCrates(), { ...only(), HTTPS_PROXY })).remote).toHaveLength(2)
  expect(tunnels[0]).toEqual([`127.0.0.1:${engine.port}`, `Basic ${btoa('me:secret')}`])
})

test('Ctrl-C cancels the remote work', async () => {
  const it = project('cargo', prints('mac::m!()'), {
    mac: MACRO('std::thread::sleep(std::time::Duration::from_secs(60))'),
  })
  const { url, count } = await relay(engine.port)
  const isCompiling = () => spawnSync('pgrep', ['-f', `crate-name app .*${it.ws.top}`]).status === 0
  const { child, done } = it.ws.start('build', { cwd: 'one', env: only(url) })
  await until(isCompiling)
  child.kill('SIGINT')
  expect([(await done).code, count('CancelOperation')]).toEqual([130, 1])
  await until(() => !isCompiling())
})

test('TLS, client certificates, headers, instances and platforms reach the server, and no token is printed', async () => {
  const it = twoCrates()
  const subject = ['-subj', '/CN=test', '-addext', 'subjectAltName=IP:127.0.0.1']
  it.ws.exec('openssl', [
    'req',
    '-x509',
    '-newkey',
    'rsa:2048',
    '-nodes',
    '-keyout',
    'key.pem',
    '-out',
    'cert.pem',
    ...subject,
  ])
  const [key, cert] = [it.ws.read('key.pem'), it.ws.read('cert.pem')]
  const { url, calls } = await relay(engine.port, { tls: { key, cert, ca: cert, requestCert: true } })
  const env = {
    ...only(url),
    SSL_CERT_FILE: it.ws.path('cert.pem'),
    TPKG_REMOTE_EXEC_HEADERS: 'X-Api-Key=hunter2',
    TPKG_REMOTE_EXEC_PLATFORM: 'OSFamily=linux',
    TPKG_REMOTE_CACHE: url,
    TPKG_REMOTE_CACHE_TOKEN: 'hunter3',
  }
  const refused = await build(it, env)
  expect([refused.remote, warnings(refused.stderr).length, calls, /hunter/.test(refused.stderr)]).toEqual([
    [],
    2,
    [],
    false,
  ])

  it.edit('../dep/lib.rs', returns(2))
  const served = await build(it, {
    ...env,
    TPKG_REMOTE_CLIENT_CERT: it.ws.path('cert.pem'),
    TPKG_REMOTE_CLIENT_KEY: it.ws.path('key.pem'),
  })
  expect([served.remote, warnings(served.stderr)]).toEqual([['app bin', 'dep lib'], []])
  const [lookup, execution] = ['GetActionResult', 'Execute'].map((method) =>
    calls.find((call) => call.method === method)!,
  )
  expect([
    lookup.headers.authorization,
    lookup.headers['x-api-key'],
    Buffer.concat(lookup.body).includes('team'),
  ]).toEqual(['Bearer hunter3', undefined, true])
  expect([execution.headers.authorization, execution.headers['x-api-key']]).toEqual([undefined, 'hunter2'])
  expect(calls.some(({ body }) => Buffer.concat(body).includes('OSFamily'))).toBe(true)
})

test.each([
  ['TPKG_REMOTE_EXEC', 'http://127.0.0.1:1'],
  ['TPKG_REMOTE_EXEC_MODE', 'always'],
  ['TPKG_REMOTE_EXEC_JOBS', '0'],
  ['TPKG_REMOTE_EXEC_HEADERS', 'hunter2'],
])('a wrong %s is named', async (name, value) => {
  const stderr = await sandbox({ 'main.rs': prints(1) }).fails('build', 2, { env: { ...only(), [name]: value } })
  expect([stderr.includes(name), stderr.includes('hunter2')]).toEqual([true, false])
})
