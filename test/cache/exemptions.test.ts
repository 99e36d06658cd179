// Why each exemption of src/execute/inputs/exemptions.ts is safe, and that it holds for nobody else.
import { readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { EXEMPT_VARIABLES, namesBuildTool } from '../../src/execute/inputs/exemptions'
import { sha256 } from '../../src/files/hash'
import { MACRO, project } from '../support/kinds'
import { prints, sandbox, SLOW } from '../support/sandbox'

const NOTHING = { compiled: [], ran: [] }
const TOLD = prints('env!("TOLD")')
const tells = (value: string) => `println!("cargo:rustc-env=TOLD={}", ${value});`

describe.runIf(process.platform === 'linux')('exemptions', () => {
  test('the tools write the same bytes whatever their exempt variables hold', () => {
    const ws = sandbox({ 'main.rs': prints(1), 'f.c': 'int f(void) { return 1; }', 'other/.keep': '' })
    const outputs = (env) => {
      const lines = ['rustc -g main.rs', 'cc -g -c f.c', 'ar crsD libf.a f.o', 'rustfmt main.rs']
      for (const [program, ...args] of lines.map((line) => line.split(' '))) ws.exec(program, args, { env })
      return ['main', 'f.o', 'libf.a', 'main.rs'].map((name) => sha256(readFileSync(ws.path(name))))
    }
    const names = Object.values(EXEMPT_VARIABLES).flatMap((row) => row.names)
    const special = { PATH: `${ws.path('other')}:${ws.env.PATH}`, RUST_MIN_STACK: '33554432', MALLOC_CONF: 'narenas:1' }
    const others = Object.fromEntries(
      names.map((name) => [name, /TMP|TEMP|HOME|PWD/.test(name) ? ws.path('other') : '1']),
    )
    outputs({})
    expect(outputs({ ...others, ...special })).toEqual(outputs({}))
  })

  test('a C build and a crate with a macro are shared between terminals, locales and numbers of jobs', async () => {
    const { ws, run } = project('cargo', prints('mac::m!()'), {
      mac: MACRO('1'),
      script: `${SLOW} std::env::var("NUM_JOBS").unwrap(); std::thread::available_parallelism().unwrap();
        std::process::Command::new("cc").args(["-c", "f.c", "-o"]).arg(out.join("f.o")).status().unwrap();`,
      files: { 'f.c': 'int f() { return 1; }' },
    })
    ws.write({ 'tmp/.keep': '' })
    expect((await run()).stderr).not.toContain('Unobserved')
    ws.copy('one', 'two')
    const env = {
      TERM: 'vt100',
      LANG: 'C',
      LC_ALL: 'C',
      TMPDIR: ws.path('tmp'),
      CI: '1',
      RUST_BACKTRACE: '1',
    }
    expect(await run({ cwd: 'two', env }, '-j1')).toMatchObject(NOTHING)
  })

  test("a tool's exempt variable counts for a macro, and for a program that only has a tool's name", async () => {
    const names = ['TERM', 'TERMS_URL', 'LANG', 'RUST_BACKTRACE', 'TPKG_ANY', 'MAKELEVEL', 'OUT_DIR']
    const read = `${JSON.stringify(names)}.iter().filter(|it| std::env::var(it).is_ok_and(|it| it == "0")).count()`
    const { ws, at, run } = project('cargo', prints('mac::m!()'), {
      mac: MACRO(
        `format!("{} {}", ${read}, String::from_utf8(std::process::Command::new("src/app/ar").output().unwrap().stdout).unwrap())`,
      ),
      files: { 'ar.c': '#include <stdio.h>\n#include <stdlib.h>\nint main() { printf("%d", !!getenv("NO_COLOR")); }' },
    })
    ws.exec('cc', [at('ar.c'), '-o', at('ar')])
    const env = {}
    for (const [i, name] of names.entries()) {
      env[name] = '0'
      expect((await run({ env })).out, name).toBe(`${i + 1} 0`)
    }
    expect((await run({ env: { ...env, NO_COLOR: '1' } })).out).toBe(`${names.length} 1`)
  })

  test.each(['/proc/self/environ', '/proc/meminfo', '/proc/self/cwd/main.rs', '/sys/devices/system/cpu/possible'])(
    'a script that reads %s is unobserved',
    async (path) => {
      const { run } = project('cargo', TOLD, { script: tells(`std::fs::read("${path}").is_ok()`) })
      expect((await run()).stderr).toContain(`it read ${path}`)
    },
  )

  test('build tools are known by their whole names', () => {
    const tools = [
      'gcc-12',
      'x86_64-linux-gnu-gcc-12',
      'arm-none-eabi-ar',
      'llvm-ar',
      'clang++-14',
      'ld.lld',
      'pkg-config',
    ]
    expect([...tools, 'run-as', 'my-cc', 'gitk', 'sh'].filter(namesBuildTool)).toEqual(tools)
  })
})
