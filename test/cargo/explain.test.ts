import { expect, test } from 'vitest'
import { manifest, returns, sandbox } from '../support/sandbox'
import { onLinux } from '../support/systems'

test.each(['check', 'cargo check'])('TPKG_EXPLAIN=1 makes `%s` say why, and only while it is set', async (line) => {
  const ws = sandbox({ 'Cargo.toml': manifest('app') })
  for (const [value, TPKG_EXPLAIN] of [undefined, '1', '0'].entries()) {
    ws.write({ 'src/lib.rs': returns(value) })
    const { stderr } = await ws.tpkg(line, { env: { TPKG_EXPLAIN } })
    expect(/because .*lib\.rs/.test(stderr), stderr).toBe(TPKG_EXPLAIN === '1')
  }
})

onLinux('it says why a cached test ran again, and the JSON of the runs keeps its fields', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[lib]\ndoctest = false'),
    'src/lib.rs': '#[test] fn reads() { std::fs::read("data").unwrap(); }',
    data: 'a',
  })
  const env = { TPKG_EXPLAIN: '1', TPKG_TEST_CACHE: '1' }
  expect((await ws.tpkg('cargo test', { env })).stderr).toMatch(/Ran .*, because no pass of it has been kept yet/)
  ws.write({ data: 'b' })
  expect((await ws.tpkg('cargo test', { env })).stderr).toMatch(/Ran .*, because file data changed/)
  ws.write({ data: 'c' })
  const { runs } = JSON.parse((await ws.tpkg('test --json', { env })).stdout)
  expect(runs).toMatchObject([{ package: 'app', kind: 'lib', name: 'app', exitCode: 0, cached: false }])
})
