import { expect, test } from 'vitest'
import { prints, returns, sandbox } from '../support/sandbox'

const ECHO =
  'format!("{} {:?} {}", leaf::value(), std::env::args().skip(1).collect::<Vec<_>>(), std::env::var("CARGO_PKG_NAME").is_ok())'

test.each(['github.com/x/gen', 'gen'])('every clone runs %s as it was pinned, and it is compiled once', async (id) => {
  const ws = sandbox({ 'main.rs': prints(0) })
  const release = (n: number) => {
    ws.publish('leaf', `1.${n}.0`, { 'src/lib.rs': returns(n) })
    ws.publish('gen', `${n}.0.0`, { 'src/main.rs': prints(ECHO) }, '[dependencies]\nleaf = "1"')
    ws.commit('github.com/x/gen', { 'main.rs': `// tpkg: crate:leaf#1\n${prints(ECHO)}` }, `v${n}.0.0`)
  }
  const compiledBy = async (cwd: string) =>
    (await ws.json('tool run --locked gen', { cwd })).units.filter((it: any) => it.status === 'compiled').length
  release(1)
  await ws.tpkg(`tool add ${id}`)
  release(2)
  ws.copy('.', '../clone')
  ws.write({ '../clone/.cargo/config.toml': '[build]\nrustflags = ["--cfg=other"]' })
  expect([await compiledBy('.'), await compiledBy('../clone')]).toEqual([2, 0])
  for (let i = 0; i < 2; i++)
    expect(await ws.tpkg('tool run gen --json -- -v')).toMatchObject({
      stdout: '1 ["--json", "--", "-v"] false\n',
      stderr: '',
    })
  expect(ws.list('.')).toEqual(['main.rs', 'tpkg-tools.toml'])

  expect((await ws.json('tool update')).changes).toMatchObject([
    { from: { version: '1.0.0' }, to: { version: '2.0.0' } },
  ])
  expect((await ws.tpkg('tool run gen --json -- -v')).stdout).toMatch(/^2 /)
  expect((await ws.json('tool update gen')).changes).toEqual([])
  expect(await ws.fails(`tool add ${id === 'gen' ? 'github.com/x/gen' : 'gen'}`)).toContain('both have a program `gen`')
  await ws.tpkg('tool remove gen')
  expect(await ws.fails('tool run gen')).toContain('pins no tool `gen`')
})

test('a tool is fetched with the project and from nowhere else, and its file opens as people save it', async () => {
  const ws = sandbox({ 'main.rs': '' })
  ws.commit('github.com/x/dep', { 'lib.rs': returns(3) })
  ws.commit(
    'github.com/x/gen',
    { 'main.rs': '// tpkg: github.com/x/dep\nfn main() { std::process::exit(dep::value() as _) }' },
    'v1.0',
  )
  ws.write({ '../home/.rust/src/github.com/x/dep/lib.rs': returns(4) })
  expect(await ws.fails('tool add ./', 2)).toContain('not every clone')
  await ws.tpkg('tool add github.com/x/gen#1.0')
  const text = ws.read('tpkg-tools.toml')
  ws.withoutCache().write({ 'tpkg-tools.toml': `\uFEFF${text.replaceAll('\n', '\r\n')}` })
  expect((await ws.json('fetch')).tools).toEqual(['github.com/x/gen#1.0'])
  ws.write({ '../hosts': null })
  expect((await ws.try('-q tool --frozen run gen')).code).toBe(3)
  ws.write({ 'tpkg-tools.toml': text.replace('format = 1', 'format = 2') })
  expect(await ws.fails('tool list')).toContain('from a newer tpkg')
})
