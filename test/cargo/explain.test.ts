import { expect, test } from 'vitest'
import { manifest, returns, sandbox } from '../support/sandbox'

test.each(['check', 'cargo check'])('TPKG_EXPLAIN=1 makes `%s` say why, and only while it is set', async (line) => {
  const ws = sandbox({ 'Cargo.toml': manifest('app') })
  for (const [value, TPKG_EXPLAIN] of [undefined, '1', '0'].entries()) {
    ws.write({ 'src/lib.rs': returns(value) })
    const { stderr } = await ws.tpkg(line, { env: { TPKG_EXPLAIN } })
    expect(/because .*lib\.rs/.test(stderr), stderr).toBe(TPKG_EXPLAIN === '1')
  }
})
