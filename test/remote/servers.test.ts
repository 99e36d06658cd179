// The remote cache against real servers: nginx, and bazel-remote where it is on PATH.
import { spawnSync } from 'node:child_process'
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { KINDS, project } from '../support/kinds'
import { prints, sandbox } from '../support/sandbox'
import { serve } from '../support/server'
import { startNginx, startServer } from './servers'
import { teammate } from './team'

const hasBazelRemote = !spawnSync('bazel-remote', ['--help']).error
const filesIn = (dir: string) => readdirSync(dir).map((name) => join(dir, name))
const warnings = (stderr: string) => stderr.match(/^warning: .*remote cache.*/gm) ?? []

async function expectSharing(kind, url: string, readFrom = url) {
  const first = await teammate(kind, url, 'write').run()
  const second = await teammate(kind, readFrom).run()
  expect([first.out, warnings(first.stderr), first.compiled.length > 3]).toEqual(['321', [], true])
  expect(second).toMatchObject({
    out: '321',
    compiled: [],
    why: [],
    stderr: expect.stringMatching(/0 compiled, (\d+) restored \(\1 from the remote cache\)/),
  })
}

describe.each(KINDS)('%s', (kind) => {
  test('nginx: what one user compiled, another does not, and no secret is uploaded', async () => {
    const { url, data } = await startNginx(sandbox().top)
    await expectSharing(kind, url)
    expect(filesIn(join(data, 'cas')).filter((path) => readFileSync(path).includes('hunter2'))).toEqual([])
  })
})

test.runIf(hasBazelRemote).each([
  ['http', 'grpc'],
  ['grpc', 'http'],
])('bazel-remote: what one user wrote over %s, another reads over %s', async (writes, reads) => {
  const { dir } = sandbox()
  const { port, close } = await serve(() => undefined)
  close()
  const args = (own) => `--max_size 1 --http_address 127.0.0.1:${own} --grpc_address 127.0.0.1:${port}`.split(' ')
  const urls = {
    http: await startServer('bazel-remote', (own) => ['--dir', dir, ...args(own)]),
    grpc: `grpc://127.0.0.1:${port}`,
  }
  await expectSharing('cargo', urls[writes], urls[reads])
})

test.each([
  ['corrupt', (path) => writeFileSync(path, Buffer.alloc(readFileSync(path).length))],
  ['missing', (path) => rmSync(path)],
])('%s files cost one warning, and never the build', async (_, damage) => {
  const { url, data } = await startNginx(sandbox().top)
  await teammate('cargo', url, 'write').run()
  for (const path of filesIn(join(data, 'cas')))
    if (!/^[[{]/.test(readFileSync(path, 'latin1').slice(0, 1) || '[')) damage(path)
  const { out, stderr } = await teammate('cargo', url).run()
  expect([out, warnings(stderr).length]).toEqual(['321', 1])
})

test('reading uploads nothing; writing later uploads what is built already; a tied result stays local', async () => {
  const { url, data } = await startNginx(sandbox().top)
  const user = () =>
    project('plain', prints('format!("{} {}", dep::X, env!("CARGO_MANIFEST_DIR"))'), { dep: 'pub const X: u8 = 1;' })
  const [first, second] = [user(), user()]
  await first.settle({ env: { TPKG_REMOTE_CACHE: url } })
  expect(readdirSync(data)).toEqual([])
  await first.run({ env: { TPKG_REMOTE_CACHE: url, TPKG_REMOTE_CACHE_MODE: 'write' } })
  expect(filesIn(join(data, 'cas')).filter((path) => readFileSync(path).includes(first.ws.top))).toEqual([])
  expect((await second.run({ env: { TPKG_REMOTE_CACHE: url } })).compiled).toEqual(['app'])
})
