// A larger build starts rustc through the launcher. That must change nothing but the time.
import { expect, test } from 'vitest'
import { prints, returns, sandbox } from '../support/sandbox'

const NAMES = Array.from({ length: 24 }, (_, i) => `p${i}`)
const FILES = {
  ...Object.fromEntries(NAMES.map((name, i) => [`src/${name}/lib.rs`, returns(i)])),
  'src/app/main.rs': `fn unused() {}\n${prints(NAMES.map((name) => `${name}::value()`).join(' + '))}`,
}

test('a program that the launcher starts rustc for is compiled, observed and reported as any other', async () => {
  const ws = sandbox({ ...FILES, 'src/app/main.rs': `${FILES['src/app/main.rs']}const _: u8 = "";` })
  const env = { BEFORE_RUSTC: `cat /proc/$PPID/cmdline > ${ws.path('../parent-of-')}$crate` }
  const failed = await ws.try('run app -j1', { env })
  expect([failed.code, failed.compiled.length]).toEqual([65, 25])
  expect(failed.stderr).toContain('mismatched types')
  expect(ws.read('../parent-of-app')).toContain('tpkg-launcher')

  ws.write(FILES)
  const forced = await ws.tpkg('run app -j1 --rebuild-all --explain', { env })
  expect(ws.read('../parent-of-app')).toContain('tpkg-launcher')
  expect(forced.stdout).toBe('276\n')
  expect(forced.stderr).toContain('never used')
  expect(forced.stderr).not.toContain('Unobserved')
  expect((await ws.tpkg('run app')).compiled).toEqual([])
})
