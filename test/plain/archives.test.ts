import { createHash } from 'node:crypto'
import { gzipSync } from 'node:zlib'
import { Header } from 'tar'
import { expect, test } from 'vitest'
import { prints, returns, sandbox } from '../support/sandbox'
import { serve } from '../support/server'

type Entry = { path: string; text?: string; type?: any; linkpath?: string; size?: number }

function tar(entries: Entry[]) {
  const blocks = entries.flatMap(({ text = '', type = 'File', size = text.length, ...rest }) => {
    const header = Buffer.alloc(512)
    new Header({ ...rest, type, size, mode: 0o644, mtime: new Date(0) }).encode(header)
    return [header, Buffer.from(text.padEnd(Math.ceil(text.length / 512) * 512, '\0'))]
  })
  return Buffer.concat([...blocks, Buffer.alloc(1024)])
}

const sha256 = (bytes: Buffer) => createHash('sha256').update(bytes).digest('hex')
const MAIN = { path: 'tool-1.5/main.rs', text: prints('include_str!("link")') }
const GOOD = tar([
  MAIN,
  { path: 'tool-1.5/d/data', text: 'ok' },
  { path: 'tool-1.5/link', type: 'SymbolicLink', linkpath: 'd/data' },
])

test('an archive installs from a path, with or without a top directory, and --sha256 checks it', async () => {
  const ws = sandbox({
    'a.tar': GOOD,
    'a.tgz': gzipSync(GOOD),
    'flat-2.0.tar.gz': gzipSync(
      tar([
        { path: './', type: 'Directory' },
        { path: './main.rs', text: prints(2) },
      ]),
    ),
  })
  expect((await ws.json(`install a.tar --debug --sha256 ${sha256(GOOD).toUpperCase()}`)).installed).toMatchObject([
    { id: 'tool', version: '1.5' },
  ])
  expect(ws.exec(ws.bin('tool', '.rust'))).toBe('ok\n')
  expect((await ws.json('install ./flat-2.0.tar.gz --debug')).installed).toMatchObject([{ id: 'flat', version: '2.0' }])
  expect(await ws.fails(`install a.tgz --sha256 ${sha256(GOOD)}`)).toContain('checksum of `a.tgz` differs')
  await ws.fails('install a.tgz --sha256 abc', 2)
  expect(await ws.fails('install gone.tar')).toContain('cannot find the archive')
})

test.each([
  ['an entry that leaves', tar([MAIN, { path: 'tool-1.5/../../x' }]), 'leaves its directory'],
  ['an absolute entry', tar([{ path: '/x' }]), 'leaves its directory'],
  [
    'a link that leaves',
    tar([MAIN, { path: 'tool-1.5/l', type: 'SymbolicLink', linkpath: '..' }]),
    'leaves its directory',
  ],
  [
    'a link that leaves through another',
    tar([
      MAIN,
      { path: 'l', type: 'SymbolicLink', linkpath: '.' },
      { path: 'm', type: 'SymbolicLink', linkpath: 'l/..' },
    ]),
    'leaves',
  ],
  [
    'an entry behind a link',
    tar([{ path: 'l', type: 'SymbolicLink', linkpath: '.' }, { path: 'l/x' }]),
    'behind a link',
  ],
  ['a hard link that leaves', tar([MAIN, { path: 'h', type: 'Link', linkpath: '../x' }]), 'leaves its directory'],
  ['a device', tar([MAIN, { path: 'null', type: 'CharacterDevice' }]), 'is a device'],
  ['more than 1 GiB', tar([{ path: 'big', size: 2 ** 30 + 1 }]), 'more than 1 GiB'],
  ['a cut-off gzip stream', gzipSync(GOOD).subarray(0, 120), 'cut off'],
  ['a tar cut between entries', GOOD.subarray(0, 1024), 'cut off'],
  ['no archive at all', Buffer.from('<html>'.repeat(200)), 'cannot unpack'],
])('%s is refused, and nothing is left behind', async (_, bytes, message) => {
  const ws = sandbox({ 'a.tgz': bytes })
  expect(await ws.fails('install a.tgz')).toContain(message)
  expect([ws.list('.'), ws.list(`${ws.cache}/v1/tmp`), ws.list(`${ws.cache}/v1/target`)]).toEqual([['a.tgz'], [], []])
})

test('more than 200,000 entries are refused', async () => {
  const one = tar([{ path: 'f' }]).subarray(0, 512)
  const ws = sandbox({ 'a.tgz': gzipSync(Buffer.alloc(512 * 200_001, one), { level: 1 }) })
  expect(await ws.fails('install a.tgz')).toContain('more than 200,000 entries')
})

test('a download follows redirects, retries a little, and keeps its password to its own host', async () => {
  let tries = 0
  const store = await serve((_, response) => {
    if (++tries === 1) response.writeHead(503).end()
    else if (tries === 2)
      response.writeHead(200, { 'content-length': GOOD.length }).write(GOOD.subarray(0, 9), () => response.destroy())
    else response.end(GOOD)
  })
  const front = await serve((request, response) =>
    response.writeHead(request.url === '/t.tar' ? 302 : 404, { location: `${store.url}/real` }).end(),
  )
  const ws = sandbox()
  const { stdout, stderr } = await ws.tpkg(`run ${front.url.replace('//', '//me:secret@')}/t.tar`)
  expect([stdout, stderr.includes('secret')]).toEqual(['ok\n', false])
  expect([front.requests[0].headers.authorization, store.requests[0].headers.authorization]).toEqual([
    'Basic bWU6c2VjcmV0',
    undefined,
  ])
  expect(await ws.fails(`run ${front.url}/other.tar`)).toContain('answered 404')
  expect(front.requests).toHaveLength(4)
  await ws.tpkg(`run ${front.url}/t.tar --offline --sha256 ${sha256(GOOD)}`)
})

test('proxy variables are obeyed, and a silent server times out', async () => {
  const proxy = await serve((_, response) => response.end(GOOD))
  const silent = await serve(() => undefined)
  const ws = sandbox()
  await ws.tpkg(`info ${silent.url}/t.tar`, { env: { http_proxy: proxy.url } })
  expect(proxy.requests[0].url).toBe(`${silent.url}/t.tar`)
  const env = { http_proxy: proxy.url, NO_PROXY: '127.0.0.1', TPKG_HTTP_TIMEOUT: '0.2' }
  expect(await ws.fails(`info ${silent.url}/t.tar`, 65, { env })).toContain('no answer within 0.2 s')
  expect(silent.requests).toHaveLength(3)
})

test('an imported archive is locked by its checksum', async () => {
  let value = 1
  const { url } = await serve((_, response) => response.end(tar([{ path: 'dep/lib.rs', text: returns(value) }])))
  const ws = sandbox({ 'src/app/main.rs': `// tpkg: ${url}/dep.tar\n${prints('dep::value()')}` })
  expect((await ws.tpkg('run')).stdout).toBe('1\n')
  value = 2
  expect(await ws.fails('run', 65, { env: { TPKG_CACHE_DIR: ws.path('../other') } })).toContain('differs')
  await ws.tpkg('update')
  expect((await ws.tpkg('run')).stdout).toBe('2\n')
})
