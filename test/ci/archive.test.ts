// A cache that travels as one file.
import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { manifest, prints, returns, sandbox } from '../support/sandbox'
import { onLinux, onUnix } from '../support/systems'

const FILES = {
  'src/dep/lib.rs': `${returns(1)}#[test] fn passes() {}`,
  'src/app/main.rs': prints('dep::value()'),
}
const warnings = (stderr: string) => stderr.match(/^warning: .*/gm) ?? []

onLinux('it spares another machine every compile and run, and holds only what the latest commands used', async () => {
  const [first, second] = [sandbox(FILES), sandbox(FILES)]
  const file = first.path('../cache.tpkg')
  const commands = async (ws) => [await ws.tpkg('build app'), await ws.tpkg('test dep --cached')]
  await commands(first)
  const before = await first.json(`cache export ${file}`)
  first.write({ 'src/dep/lib.rs': `${FILES['src/dep/lib.rs']}\npub struct New;` })
  second.write({ 'src/dep/lib.rs': first.read('src/dep/lib.rs') })
  await commands(first)
  expect(await first.json(`cache export ${file}`)).toMatchObject({ results: before.results, withheld: 0 })

  expect(await second.json(`cache import ${file}`)).toEqual({ file, results: before.results })
  const [built, tested] = await commands(second)
  expect([built.compiled, tested.compiled, tested.stderr.match(/Cached/g)?.length]).toEqual([[], [], 1])
  expect((await second.json(`cache export ${file}`)).results).toBe(before.results)
})

onLinux('a program travels as its objects, and is linked where its sources are the same', async () => {
  const files = {
    'Cargo.toml': manifest('app'),
    'src/main.rs': `${prints(1)}#[test] fn passes() {}`,
  }
  const [first, second, third] = [sandbox(files), sandbox(files), sandbox(files)]
  const [file, env] = [first.path('../cache.tpkg'), { CARGO_INCREMENTAL: '0', TPKG_TEST_CACHE: '1' }]
  await first.tpkg('cargo test', { env })
  const { size, results } = await first.json(`cache export ${file}`)
  expect(size).toBeLessThan(100_000)

  await second.tpkg(`cache import ${file}`)
  const { compiled, stderr } = await second.tpkg('cargo test', { env })
  expect([compiled, stderr.includes('Cached')]).toEqual([[], true])
  expect(await second.json(`cache export ${file}`)).toMatchObject({ results })

  await third.tpkg(`cache import ${file}`)
  third.write({ 'src/main.rs': `${prints(2)}#[test] fn passes() {}` })
  expect((await third.tpkg('cargo test', { env })).compiled).toEqual(['app'])
})

test('a part is copied from the earlier archive only if it is whole', async () => {
  const ws = sandbox({ 'src/big/lib.rs': 'pub static BIG: [u8; 5 << 20] = [1; 5 << 20];' })
  await ws.tpkg('build')
  await ws.tpkg('cache export ../file')
  const whole = fs.readFileSync(ws.path('../file'))
  ws.write({ '../file': Buffer.from(whole).fill(7, whole.length - 64) })
  await ws.tpkg('cache export ../file')
  await ws.tpkg('cache export ../file')
  expect(await sandbox().json(`cache import ${ws.path('../file')}`)).toEqual({ file: ws.path('../file'), results: 1 })
})

test('it leaves out what read an ignored file, and all that is built on that', async () => {
  const ws = sandbox({ ...FILES, 'src/free/lib.rs': '', 'src/dep/lib.rs': returns('include!("secret")') })
  ws.commit('.', { '.gitignore': 'secret\n' })
  ws.write({ 'src/dep/secret': '7' })
  await ws.tpkg('build app free')
  expect(await ws.json('cache export ../cache.tpkg')).toMatchObject({ results: 1, withheld: 2 })
})

test('a damaged, foreign or missing archive costs one warning, and no other file is overwritten', async () => {
  const ws = sandbox(FILES)
  await ws.tpkg('build app')
  await ws.tpkg('cache export ../whole')
  const whole = fs.readFileSync(ws.path('../whole'))
  const bad = {
    cut: whole.subarray(0, whole.length >> 1),
    flipped: Buffer.from(whole).fill(7, whole.length >> 1, (whole.length >> 1) + 64),
    older: Buffer.from(whole).fill('0', 11, 12),
    stump: whole.subarray(0, 5),
    text: 'tpkg cache notes',
    missing: null,
  }
  const other = sandbox({ ...FILES, ...bad })
  for (const name of Object.keys(bad))
    expect(warnings((await other.tpkg(`cache import ${name}`)).stderr), name).toEqual([
      expect.stringContaining('cannot import'),
    ])
  expect(await other.tpkg('run app')).toMatchObject({ stdout: '1\n', compiled: ['app', 'dep'] })
  expect(await other.fails('cache export text', 2)).toContain('is no archive')
  expect(other.read('text')).toBe('tpkg cache notes')
  for (const name of ['stump', 'older']) expect((await other.json(`cache export ${name}`)).results).toBeGreaterThan(0)
  for (const name of ['-', 'new/']) expect(await other.fails(`cache export ${name}`, 2)).toContain('needs a file')
})

onUnix('an export writes through a link, keeps the mode, and refuses a pipe', async () => {
  const ws = sandbox(FILES)
  await ws.tpkg('build app')
  ws.exec('sh', ['-c', 'ln -s volume/real link && mkfifo pipe'])
  await ws.tpkg('cache export link')
  fs.chmodSync(ws.path('volume/real'), 0o600)
  await ws.tpkg('cache export link')
  expect([fs.readlinkSync(ws.path('link')), fs.statSync(ws.path('link')).mode & 0o777]).toEqual(['volume/real', 0o600])
  expect(await ws.fails('cache export pipe', 2)).toContain('is no archive')
})

test('an export keeps what was imported until a build has succeeded', async () => {
  const files = { 'src/app/main.rs': prints('dep::value()'), 'src/dep/lib.rs': 'pub fn value() -> u8 { 1 }' }
  const [first, second] = [sandbox(files), sandbox({ ...files, 'src/dep/lib.rs': 'broken' })]
  const [file, summary] = [first.path('../cache.tpkg'), second.path('../summary.md')]
  await first.tpkg('build app')
  const { results, size } = await first.json(`cache export ${file}`)
  expect(await second.json(`cache export ${file}`)).toMatchObject({ size })

  await second.tpkg(`cache import ${file}`)
  await second.fails('build app', 65, { env: { TPKG_SUMMARY: summary } })
  expect(second.read(summary)).toContain('**build** failed')
  expect(await second.json(`cache export ${file}`)).toMatchObject({ results })
  second.write({ 'src/dep/lib.rs': 'pub fn value() -> u8 { 2 }' })
  await second.tpkg('build app')
  expect(await second.json(`cache export ${file}`)).toMatchObject({ results })
})
