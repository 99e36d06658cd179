// A larger build starts rustc through the fork server. That must change nothing but the time.
import { expect, test } from 'vitest'
import { MACRO } from '../support/kinds'
import { prints, returns, sandbox } from '../support/sandbox'

const NAMES = Array.from({ length: 18 }, (_, i) => `p${i}`)
const FILES = Object.fromEntries(NAMES.map((name, i) => [`src/${name}/lib.rs`, returns(i)]))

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
  expect(ws.read('../home/linked-user')).toMatch(/--crate-name\0user\0.*run\.js\0build/s)
  expect(await ws.tpkg('run app')).toMatchObject({
    stdout: '153 97 app None\n',
    stderr: expect.stringContaining(' 0 compiled'),
  })

  ws.write({ byte: 'b' })
  expect((await ws.tpkg('run app')).stdout).toBe('153 98 app None\n')
})
