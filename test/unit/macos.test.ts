// What differs on macOS, as far as it can be tried elsewhere: the platform is passed in, and rustc makes the Mach-O files.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { statSync } from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { embeddedPaths } from '../../src/execute/inputs/embedded-paths'
import { keyedArguments, libraryPathEnvironment } from '../../src/execute/rustc/arguments'
import { macos } from '../../src/os/macos'
import { manifest, prints, sandbox } from '../support/sandbox'

const TRIPLE = 'aarch64-apple-darwin'

function argumentsFor(crateType: string, codegen: string[], rustflags: string[] = []) {
  const platform = { triple: TRIPLE, libDir: '/std', rustflags, linkFlags: [] }
  const unit = {
    type: 'compile',
    id: 'ID',
    crateName: 'x',
    emit: 'link',
    crateTypes: [crateType],
    flags: [],
    codegen,
    platform,
  }
  const inherited = { builtPaths: [], searchPaths: [], cdylibArgs: {} }
  return keyedArguments(unit as any, { deps: [], own: undefined }, inherited as any).join(' ')
}

test('a shared library is known by the name under which it is placed, unless the user names it', () => {
  expect(argumentsFor('cdylib', [])).toContain('-install_name,@rpath/libx.dylib')
  expect(argumentsFor('dylib', [])).toContain('-install_name,@rpath/libx-ID.dylib')
  expect(argumentsFor('cdylib', [], ['-Clink-arg=-Wl,-install_name,mine'])).not.toContain('@rpath')
  expect(argumentsFor('bin', ['-Crpath'])).toMatch(/^(?!.*install_name).*-rpath .*@loader_path\/deps/)
})

test('debug info is packed, and its bundle is stored and placed beside the program', async () => {
  expect(argumentsFor('bin', ['-Csplit-debuginfo=unpacked'])).toContain('-Csplit-debuginfo=packed')
  const ws = sandbox({ 'one/Cargo.toml': manifest('app'), 'one/src/main.rs': prints(1) }).withShim()
  ws.copy('one', 'two')
  const dsymutil = `for arg; do [ "$last" = --out-dir ] && out=$arg; last=$arg; done; program=$(ls "$out" | grep -v '[.]')
    mkdir -p "$out/$program.dSYM/Contents/Resources/DWARF" && echo dwarf > "$out/$program.dSYM/Contents/Resources/DWARF/$program"`
  const env = { AFTER_RUSTC: dsymutil }
  for (const [cwd, compiled] of [
    ['one', ['app']],
    ['two', []],
  ] as const) {
    expect(await ws.tpkg('run', { cwd, env })).toMatchObject({ stdout: '1\n', compiled })
    expect(ws.list(ws.built('app/app.dSYM/Contents/Resources/DWARF', `${cwd}/.rust`))).toHaveLength(1)
  }
  await ws.tpkg('cargo build', { cwd: 'one', env })
  expect(ws.list('one/target/debug').filter((name) => name.startsWith('app'))).toEqual(['app', 'app.d', 'app.dSYM'])
  await ws.tpkg('install --debug', { cwd: 'one', env })
  expect(ws.exec(ws.bin('app', 'one/.rust'))).toBe('1\n')
})

test.each(['obj=x.o', 'link=x.rlib'])(
  'in a Mach-O %s, a path in the debug info is told from one in the data',
  (emit) => {
    const ws = sandbox({
      'x.rs': `#![feature(no_core, lang_items)] #![no_core]
      #[lang = "pointee_sized"] trait A {} #[lang = "meta_sized"] trait B: A {} #[lang = "sized"] trait C: B {}
      #[lang = "copy"] trait D {} #[lang = "sync"] trait E {} #[lang = "freeze"] trait F {}
      #[no_mangle] pub fn f() -> &'static str { "/in/the/data" }`,
    })
    const args = [
      'x.rs',
      '-g',
      '--crate-type=lib',
      `--target=${TRIPLE}`,
      `--emit=${emit}`,
      `--remap-path-prefix=${ws.dir}=/in/debug/info`,
    ]
    ws.exec('rustc', [...args, '-Zembed-metadata=no', '--emit=metadata', '-Cembed-bitcode=no'], {
      env: { RUSTC_BOOTSTRAP: '1' },
    })
    const file = ws.path(emit.split('=')[1])
    const found = (besidesDebugInfo: boolean) =>
      embeddedPaths(
        file,
        statSync(file).size,
        ['/in/the/data', '/in/debug/info'].map((path) => ({ path, besidesDebugInfo })),
      )
        .map(({ path }) => path)
        .sort()
    expect([found(false), found(true)]).toEqual([['/in/debug/info', '/in/the/data'], ['/in/the/data']])
  },
)

test('children are found without /proc, the usual library paths stay, and nothing is traced', async () => {
  const ws = sandbox({ 'a/x': '', 'b/x': '' })
  const [inside, outside] = ['a', 'b'].map((name) => spawn('sleep', ['60'], { cwd: ws.path(name) }))
  onTestFinished(() => void outside.kill())
  macos.killChildrenIn(ws.path('a'))
  expect([await once(inside, 'exit'), outside.signalCode]).toEqual([[null, 'SIGKILL'], null])

  const session: any = { reader: { env: (name) => ({ HOME: '/home' })[name] } }
  const toolchain: any = { sysroot: '/rust', env: { RUSTUP_TOOLCHAIN: 'stable' } }
  expect(libraryPathEnvironment({ session, toolchain }, ['/deps'], macos.libraryPath)).toEqual({
    DYLD_FALLBACK_LIBRARY_PATH: '/deps:/rust/lib:/home/lib:/usr/local/lib:/usr/lib',
  })
  expect(macos.hasTracer).toBe(false)
})
