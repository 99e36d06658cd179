// A larger build starts rustc through the launcher or the fork server. That must change nothing but the time.
import { expect, test } from 'vitest'
import { MACRO } from '../support/kinds'
import { prints, returns, sandbox } from '../support/sandbox'

const NAMES = Array.from({ length: 18 }, (_, i) => `p${i}`)
const FILES = {
  ...Object.fromEntries(NAMES.map((name, i) => [`src/${name}/lib.rs`, returns(i)])),
  'src/app/main.rs': `fn unused() {}\n${prints(NAMES.map((name) => `${name}::value()`).join(' + '))}`,
}

test('a program that the launcher starts rustc for is compiled, observed and reported as any other', async () => {
  const ws = sandbox({ ...FILES, 'src/app/main.rs': `${FILES['src/app/main.rs']}const _: u8 = "";` })
  const env = { BEFORE_RUSTC: `cat /proc/$PPID/cmdline > ${ws.path('../parent-of-')}$crate` }
  const failed = await ws.try('run app -j1', { env })
  expect([failed.code, failed.compiled.length]).toEqual([65, 19])
  expect(failed.stderr).toContain('mismatched types')
  expect(ws.read('../parent-of-app')).toContain('tpkg-launcher')

  ws.write(FILES)
  const forced = await ws.tpkg('run app -j1 --rebuild-all --explain', { env })
  expect(ws.read('../parent-of-app')).toContain('tpkg-launcher')
  expect(forced.stdout).toBe('153\n')
  expect(forced.stderr).toContain('never used')
  expect(forced.stderr).not.toContain('Unobserved')
  expect((await ws.tpkg('run app')).compiled).toEqual([])
})

// The linker writes down the command lines of rustc and of its parent.
const LINKER = `#!/bin/sh
read -r _ _ _ parent _ < /proc/$PPID/stat
cat /proc/$PPID/cmdline /proc/$parent/cmdline > "$HOME/linked-$CARGO_PKG_NAME"
exec cc "$@"
`
const EMBEDS = `std::arch::global_asm!(".section .rodata", ".globl BYTE", "BYTE: .incbin \\"byte\\"");
  unsafe extern "C" { safe static BYTE: u8; }`

test('the fork server compiles what loads no macro, and such a compile is observed as any other', async () => {
  const sum = NAMES.map((name) => `${name}::value()`).join(' + ')
  const ws = sandbox({
    ...FILES,
    byte: 'a',
    '../tools/linker': LINKER,
    'src/app/main.rs': `${EMBEDS}\n${prints(`format!("{} {BYTE} {} {:?}", ${sum}, env!("CARGO_PKG_NAME"), option_env!("LD_PRELOAD"))`)}`,
    'src/mac/lib.rs': `// tpkg: crate-type proc-macro\n${MACRO('0')}`,
    'src/user/main.rs': prints(`${sum} + mac::m!()`),
  })
  Object.assign(ws.env, { RUSTC: ws.env.REAL_RUSTC, RUSTFLAGS: `-Clinker=${ws.path('../tools/linker')}` })
  const { stderr } = await ws.tpkg('build app user -j1 --explain')
  expect(stderr).not.toContain('Unobserved app')
  expect(ws.read('../home/linked-app')).toMatch(/--crate-name\0app\0.*--tpkg-fork-server/s)
  expect(ws.read('../home/linked-user')).toContain('tpkg-launcher')
  expect(await ws.tpkg('run app')).toMatchObject({
    stdout: '153 97 app None\n',
    stderr: expect.stringContaining(' 0 compiled'),
  })

  ws.write({ byte: 'b' })
  expect((await ws.tpkg('run app')).stdout).toBe('153 98 app None\n')
})
