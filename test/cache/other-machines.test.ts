// Settings, servers and disks that differ from those of a clean machine.
import { spawn } from 'node:child_process'
import fs from 'node:fs'
import { createServer } from 'node:https'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { redact } from '../../src/base/errors'
import { proxyFor } from '../../src/net/proxy'
import { BIN, manifest, prints, returns, sandbox, script, until } from '../support/sandbox'
import { serve, serveCache } from '../support/server'

test("no git setting of the user's breaks a fetch, and neither does the kind of the repository", async () => {
  const ws = sandbox({
    'hooks/post-checkout': '#!/bin/sh\nexit 1\n',
    'hooks/reference-transaction': '#!/bin/sh\nexit 1\n',
  })
  fs.mkdirSync(ws.host('example.com/x/long'), { recursive: true })
  ws.exec('git', ['init', '-q', '--object-format=sha256'], { cwd: ws.host('example.com/x/long') })
  ws.commit('example.com/x/long', { 'main.rs': prints(1), '.gitattributes': '* filter=big' })
  ws.commit('./full', { 'main.rs': prints(0) })
  ws.commit('./full', { 'main.rs': prints(2) })
  ws.exec('git', ['clone', '-q', '--depth=1', `file://${ws.path('full')}`, ws.host('example.com/x/shallow')])
  ws.exec('git', ['clone', '-q', '--bare', 'full', 'full.git'])
  ws.commit('./full', { 'main.rs': prints(3) })
  const settings = `[core]\nhooksPath = ${ws.path('hooks')}\n[safe]\nbareRepository = explicit\n[protocol]\nversion = 0\n[filter "big"]\nsmudge = false\nrequired = true\n`
  fs.appendFileSync(ws.path('../home/.gitconfig'), settings)

  const says = async (id: string) => (await ws.tpkg(['run', id], { env: { GIT_DEFAULT_HASH: 'sha256' } })).stdout.trim()
  const ids = [
    'example.com/x/long',
    'example.com/x/shallow',
    `file://${ws.path('full')}`,
    `file://${ws.path('full.git')}`,
  ]
  for (const [i, id] of ids.entries()) expect(await says(id)).toBe(['1', '2', '3', '2'][i])
})

test('a lost file or a passing error of the team cache costs one item, which a writer puts back', async () => {
  const ws = sandbox({
    'src/a/lib.rs': returns(1),
    'src/b/lib.rs': returns(2),
    'src/app/main.rs': prints('a::value() + b::value()'),
  })
  const { stored, env } = await serveCache()
  let errors = 0
  const flaky = await serve((request, response) => {
    const body = stored.get(request.url ?? '')
    response.writeHead(errors++ === 0 ? 503 : body ? 200 : 204).end(body)
  })
  const compiledBy = async (user: string, more = {}) =>
    (await ws.tpkg('build', { env: { ...env, CARGO_INCREMENTAL: '0', TPKG_CACHE_DIR: ws.path('..', user), ...more } }))
      .compiled
  await compiledBy('writer')
  stored.delete([...stored].find(([, body]) => body.toString('latin1', 0, 7) === '!<arch>')![0])
  expect(await compiledBy('reader', { TPKG_REMOTE_CACHE_MODE: 'read' })).toEqual([expect.stringMatching(/^[ab]$/)])
  ws.write({ build: null })
  expect(await compiledBy('writer')).toEqual([])
  expect(await compiledBy('last', { TPKG_REMOTE_CACHE: flaky.url, TPKG_REMOTE_CACHE_MODE: 'read' })).toEqual([])
})

test("a download trusts the system's roots, and its token is kept out of messages and the lock", async () => {
  const ws = sandbox({ 'dep/lib.rs': returns(1), '._dep': 'x', 'app/real.lock': 'format = 1\n' })
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out root.pem -subj /CN=test -addext subjectAltName=IP:127.0.0.1'
  ws.exec('openssl', request.split(' '))
  ws.exec('tar', ['cf', 'dep.tar', '._dep', 'dep'])
  const server = createServer({ key: ws.read('key.pem'), cert: ws.read('root.pem') }, (_, response) =>
    response.end(fs.readFileSync(ws.path('dep.tar'))),
  )
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve))
  onTestFinished(() => void server.close().closeAllConnections())
  ws.write({
    'app/main.rs': `// tpkg: https://127.0.0.1:${(server.address() as any).port}/dep.tar?token=hush\n${prints('dep::value()')}`,
  })
  fs.symlinkSync('real.lock', ws.path('app/tpkg.lock'))

  const refused = await ws.fails('run', 65, { cwd: 'app' })
  const { stdout, stderr } = await ws.tpkg('run', { cwd: 'app', env: { SSL_CERT_FILE: ws.path('root.pem') } })
  expect([stdout, refused]).toEqual(['1\n', expect.stringContaining('certificate')])
  expect(ws.read('app/real.lock')).toContain('dep.tar?sha256=')
  expect(refused + stderr + ws.read('app/tpkg.lock')).not.toContain('hush')
  await ws.tpkg('run --locked --offline --explain', { cwd: 'app' })
})

test('no_proxy takes networks, a SOCKS proxy is refused by name, and a query is hidden', () => {
  const through = (host: string, no_proxy: string) =>
    proxyFor(new URL(`http://${host}/`), { http_proxy: 'proxy:1', no_proxy }) !== undefined
  expect(
    ['10.1.2.3', '11.0.0.1', '[fd00::1]', 'a.corp', 'acorp'].map((host) => through(host, '10.0.0.0/8, fd00::/8,.corp')),
  ).toEqual([false, true, false, false, true])
  expect(() => proxyFor(new URL('https://host/'), { all_proxy: 'socks5://proxy' })).toThrow(/socks5/)
  expect(redact('cannot get `https://user:secret@host/a.tar?key=secret#1`')).toBe('cannot get `https://host/a.tar?…#1`')
})

test("killing tpkg's group ends its script, and what that left is trimmed, unlike a stranger's files", async () => {
  const slow =
    'std::fs::write(out.join("big"), vec![1; 20 << 20]).unwrap(); std::fs::write("pid", std::process::id().to_string()).unwrap(); std::thread::park();'
  const ws = sandbox({
    'Cargo.toml': manifest('app'),
    'src/main.rs': prints(1),
    'build.rs': script(slow),
  }).withoutCache()
  ws.write({ '../cache/v1/tmp/drafts/letter': 'mine' })
  const child = spawn(process.execPath, [BIN, 'build'], { cwd: ws.dir, env: ws.env, detached: true, stdio: 'ignore' })
  await until(() => ws.exists('pid') && ws.read('pid'))
  process.kill(-child.pid!, 'SIGKILL')
  const status = `/proc/${ws.read('pid')}/stat`
  await until(() => !fs.existsSync(status) || fs.readFileSync(status, 'utf8').includes(') Z '))

  for (const name of ws.list('../cache/v1/tmp')) fs.utimesSync(join(ws.cache, 'v1/tmp', name), 1e9, 1e9)
  ws.write({ 'build.rs': null })
  ws.exec('sh', ['-c', 'umask 077; node "$0" build', BIN], { env: { TPKG_CACHE_MAX: '15M' } })
  expect([ws.list('../cache/v1/out'), ws.read('../cache/v1/tmp/drafts/letter')]).toEqual([[], 'mine'])
  expect([join(ws.cache, 'v1'), ws.built('app/app', '.rust')].map((path) => fs.statSync(path).mode & 0o777)).toEqual([
    0o700, 0o700,
  ])
})

test('an old compiler, another compression and endless nesting are each refused in one line', async () => {
  const ws = sandbox({
    'main.rs': prints(1),
    'deep.rs': 'mod a {'.repeat(10_000),
    'tool.tar.xz': Buffer.from('fd377a585a000004', 'hex'),
    old: '#!/bin/sh\n"$REAL_RUSTC" "$@" | sed -E "s/ 1\\.[0-9]+\\.[0-9]+/ 1.70.0/"\n',
  })
  expect(await ws.fails('build', 65, { env: { RUSTC: ws.path('old') } })).toBe(
    'error: tpkg needs Rust 1.85 or later, and this is 1.70.0\n',
  )
  expect(await ws.fails('run ./tool.tar.xz')).toContain('it is in the xz format')
  expect(await ws.fails('run deep.rs')).toContain('nests more than 2000 brackets')
})
