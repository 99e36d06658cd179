// The files of a build for Windows, made on any host. The crates use no standard library, so none has to be installed.
import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { manifest, sandbox, SYSROOT, TRIPLE } from '../support/sandbox'

const TARGET = 'x86_64-pc-windows-msvc'
const BARE = `#![feature(no_core, lang_items)] #![no_core] #![no_main]
  #[lang = "pointee_sized"] trait A {} #[lang = "meta_sized"] trait B: A {} #[lang = "sized"] trait C: B {}
  #[no_mangle] pub extern "C" fn f() {}`
const env = { RUSTC_BOOTSTRAP: '1' }

function crossProject(file: string, more = '') {
  const ws = sandbox({ [`empty/lib/rustlib/${TARGET}/lib/none`]: '' })
  const flags = [
    `--sysroot=${ws.path('empty')}`,
    ...['/dll', '/noentry', '/nodefaultlib'].map((it) => `-Clink-arg=${it}`),
  ]
  const linker = JSON.stringify(`${SYSROOT}/lib/rustlib/${TRIPLE}/bin/rust-lld`)
  ws.write({
    '.cargo/config.toml': `[target.${TARGET}]\nlinker = ${linker}\nrustflags = ${JSON.stringify(flags)}`,
    'ours/Cargo.toml': manifest('my-app', more),
    [`ours/src/${file}`]: BARE,
  })
  return ws
}

test.each([
  ['a program', 'main.rs', '', { 'my-app.exe': 'my_app.pdb' }],
  ['a DLL', 'lib.rs', '[lib]\ncrate-type = ["cdylib"]', { 'my_app.dll': 'my_app.pdb', 'my_app.dll.lib': 'my_app.dll' }],
])("%s has Cargo's files, which name each other as they are placed", async (_, file, more, mentions) => {
  const ws = crossProject(file, more)
  ws.copy('ours', 'theirs')
  await ws.tpkg(`cargo build --target ${TARGET}`, { cwd: 'ours', env })
  await ws.tpkg(`build --target ${TARGET}`, { cwd: 'ours', env })
  ws.exec('cargo', ['build', '--target', TARGET], { cwd: 'theirs', env })

  const filesIn = (dir: string) => ws.list(`${dir}/target/${TARGET}/debug`).filter((name) => name.startsWith('my'))
  expect(filesIn('ours')).toEqual(filesIn('theirs'))
  for (const dir of [`ours/target/${TARGET}/debug`, `ours/.rust/build/${TARGET}/my-app`])
    for (const [holder, named] of Object.entries(mentions)) {
      expect(readFileSync(ws.path(dir, holder), 'latin1')).toContain(`${named}\0`)
      expect(ws.exists(`${dir}/${named}`)).toBe(true)
    }
})

test('another checkout shares a program, unless its .pdb names the sources', async () => {
  const ws = crossProject('main.rs')
  ws.copy('ours', 'other')
  const compiled = async (cwd: string, profile: string) =>
    (await ws.tpkg(`cargo build --target ${TARGET} --profile ${profile}`, { cwd, env })).compiled.length
  expect([await compiled('ours', 'release'), await compiled('other', 'release')]).toEqual([1, 0])
  expect([await compiled('ours', 'dev'), await compiled('other', 'dev')]).toEqual([1, 1])
  expect(ws.read(`other/target/${TARGET}/debug/my_app.pdb`)).toMatch(/other[\\/]src[\\/]main\.rs/)
})
