import { pathToFileURL } from 'node:url'
import { create } from 'tar'
import { expect, test } from 'vitest'
import { manifest, returns, script } from '../support/sandbox'
import { serve } from '../support/server'
import { withImports } from './project'

test('a clone of a vendored workspace builds with no source and no cache, until a copy is edited', async () => {
  const ws = withImports()
  ws.commit('github.com/x/low', { 'Cargo.toml': manifest('low'), 'src/lib.rs': '' })
  const low = `[dependencies]\nlow = { git = "${pathToFileURL(ws.host('github.com/x/low'))}" }`
  ws.commit('github.com/x/kit', { 'Cargo.toml': manifest('kit', low), 'src/lib.rs': 'pub use low;' })
  ws.write({ '../arc-1.0/lib.rs': returns(0) })
  const archive = await create({ cwd: ws.top, gzip: true }, ['arc-1.0']).concat()
  const server = await serve((_, response) => response.end(archive))
  ws.write({
    'src/util/test.rs': `// tpkg: github.com/x/kit\n// tpkg: ${server.url}/arc.tgz\n#[test] fn t() { arc::value(); }`,
  })
  expect((await ws.json('vendor', { cwd: 'src/app' })).dependencies).toHaveLength(7)
  ws.commit('.', {})
  ws.exec('git', ['clone', '-q', '.', '../clone'])
  server.close()
  ws.withoutCache().write({ '../hosts': null, '../registry': null, '../home/.cargo': null })

  const clone = { cwd: '../clone' }
  const ran = await ws.tpkg('run app --frozen', clone)
  expect([ran.stdout, ran.stderr.includes('warning')]).toEqual(['111\n', false])
  await ws.tpkg('test util --frozen', clone)
  const tree = `../clone/vendor/trees/${ws.list('vendor/trees').find((name) => name.startsWith('dep-'))}`
  for (const file of [
    `${tree}/lib.rs`,
    `${tree}/pkg.rs`,
    '../clone/vendor/crates/leaf-1.0.0/src/lib.rs',
    '../clone/vendor/crates/leaf-1.0.0/build.rs',
  ]) {
    const before = ws.exists(file) ? ws.read(file) : null
    ws.write({ [file]: `${before ?? script('')}\n// edited` })
    expect(await ws.fails('run app --frozen', 65, clone), file).toContain('does not match its checksum')
    ws.write({ [file]: before })
    expect((await ws.tpkg('run app --frozen', clone)).compiled).toEqual([])
  }
})

test('a `vendor/` that is behind is reported, and one that is not as tpkg left it is kept', async () => {
  const ws = withImports()
  ws.write({ 'vendor/mine': 'text' })
  expect(await ws.fails('vendor')).toContain('tpkg did not make it')
  ws.write({ 'vendor/mine': null })
  await ws.tpkg('vendor')
  ws.publish('leaf', '1.1.0', { 'src/lib.rs': returns(2) }, '[features]\nfast = []')
  await ws.tpkg('update leaf')
  expect(await ws.tpkg('run app')).toMatchObject({
    stdout: '112\n',
    stderr: expect.stringContaining('lacks `leaf` 1.1.0'),
  })
  ws.write({ 'vendor/crates/leaf-1.0.0/notes': 'text' })
  expect(await ws.fails('vendor')).toContain('--force')
  await ws.tpkg('vendor --force')
  expect(ws.list('vendor/crates')).toEqual(['leaf-1.1.0', 'tiny-1.0.0', 'win-1.0.0'])
  expect((await ws.tpkg('run app')).stderr).not.toContain('lacks')
})

test('`fetch` gets what the tests, the script and the crates that it chooses import', async () => {
  const ws = withImports()
  for (const name of ['a', 'b', 'c']) ws.commit(`github.com/x/${name}`, { 'lib.rs': `// ${name}` })
  ws.write({
    'src/util/test.rs': '#[cfg(windows)]\n// tpkg: github.com/x/a\nmod m {}',
    'src/util/pkg.rs': '// tpkg: github.com/x/b\nfn main() { tpkg::api::build_lib("other.rs") }',
    'src/util/other.rs': `// tpkg: github.com/x/c\n${returns(5)}`,
  })
  const { dependencies } = await ws.json('fetch util')
  expect(dependencies.map(({ id }: any) => id).sort()).toEqual(
    ['a', 'b', 'c'].map((it) => `github.com/x/${it}`).concat('leaf'),
  )
  ws.write({ '../hosts': null })
  await ws.tpkg('build util --frozen')
})

test("a Cargo package gets Cargo's `fetch` and `vendor`, which may delete no other file", async () => {
  const ws = withImports()
  const own = { cwd: '../own' }
  ws.write({
    '../own/Cargo.toml': manifest('own', '[dependencies]\nleaf = "1"'),
    '../own/src/lib.rs': '',
    '../own/vendor/mine': '',
  })
  await ws.fails('fetch --locked', 65, own)
  expect((await ws.json('fetch', own)).dependencies).toEqual([{ id: 'leaf', version: '1.0.0', origin: 'crate' }])
  expect(await ws.fails('vendor --respect-source-config', 65, own)).toContain('Cargo would delete `mine`')
  expect((await ws.tpkg('vendor third --respect-source-config', own)).stdout).toContain('directory = "third"')
  expect(ws.list('../own/third')).toEqual(['leaf'])
})
