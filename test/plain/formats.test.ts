// The files in test/fixtures were written by the release that brought their format in. They must open in every later one.
import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { PROJECT, prints, returns, sandbox } from '../support/sandbox'
import { serve } from '../support/server'

const fixture = (name: string) => readFileSync(`${PROJECT}/test/fixtures/format-1/${name}`, 'utf8')

test('a lock of format 1 still pins its commit and its archive, and is left as it is', async () => {
  const ws = sandbox({
    'tpkg.lock': fixture('tpkg.lock'),
    'main.rs': `// tpkg: example.com/x/dep#1.0\n${prints('dep::value()')}`,
  })
  ws.env.GIT_AUTHOR_DATE = ws.env.GIT_COMMITTER_DATE = '1700000000 +0000'
  for (const value of [1, 2]) ws.commit('example.com/x/dep', { 'lib.rs': returns(value) }, 'v1.0')
  expect((await ws.tpkg('run')).stdout).toBe('1\n')

  const proxy = await serve((_, response) => response.end('another archive'))
  ws.write({ 'main.rs': '// tpkg: http://example.com/extra.tar?v=1\nfn main() {}' })
  expect(await ws.fails('build --locked', 65, { env: { http_proxy: proxy.url } })).toMatch(/the checksum of .* differs/)
  expect(ws.read('tpkg.lock')).toBe(fixture('tpkg.lock'))
})

test('install records of format 1 are listed whole, and their files can be removed', async () => {
  const [record] = JSON.parse(fixture('installed.json')).packages
  const ws = sandbox({ 'root/.tpkg/installed.json': fixture('installed.json') })
  for (const file of record.files) ws.write({ [`root/${file}`]: '' })
  const { id, version, triple, origin } = record
  expect((await ws.json('list --root root')).packages).toMatchObject([{ id, version, triple, origin, preferred: true }])
  await ws.tpkg('uninstall tool --root root')
  expect(record.files.filter((file: string) => ws.exists(`root/${file}`))).toEqual([])
})
