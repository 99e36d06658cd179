// tpkg keeps what rustc, Cargo and git told it. Each answer must go when anything that it rests on changes.
import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { MACRO } from '../support/kinds'
import { manifest, prints, returns, sandbox, SYSROOT, until } from '../support/sandbox'

const output = async (ws, options?) => (await ws.tpkg('run', options)).stdout.trim()

test('a shim that stays the same and leads to another compiler', async () => {
  const ws = sandbox({
    'main.rs': prints('cfg!(new)'),
    '../tools/rustc': '#!/bin/sh\nexec "$REAL_RUSTC" "$@" --cfg "$(cat "$HOME/chosen")"\n',
  })
  for (const chosen of ['old', 'old', 'new']) {
    ws.write({ '../home/chosen': chosen })
    expect(await output(ws)).toBe(`${chosen === 'new'}`)
  }
})

test('a toolchain name that is linked to another directory', async () => {
  const proxy =
    '#!/bin/sh\nit=$HOME/.rustup/toolchains/mine/bin/rustc\n[ "$1" = which ] && exec echo "$it"\nexec "$it" "$@"\n'
  const ws = sandbox({ 'main.rs': prints('cfg!(new)'), '../tools/rustup': proxy })
  fs.symlinkSync('rustup', ws.path('../tools/rustc'))
  fs.mkdirSync(ws.path('../home/.rustup/toolchains'), { recursive: true })
  for (const name of ['old', 'new']) {
    ws.write({ [`../${name}/bin/rustc`]: `#!/bin/sh\nexec ${SYSROOT}/bin/rustc "$@" --cfg ${name}\n` })
    fs.rmSync(ws.path('../home/.rustup/toolchains/mine'), { force: true })
    fs.symlinkSync(ws.path('..', name), ws.path('../home/.rustup/toolchains/mine'))
    expect(await output(ws)).toBe(`${name === 'new'}`)
  }
})

test('an unused patch comes into use', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[dependencies]\ndep = "1.5"\n[patch.crates-io]\ndep.path = "../fork"'),
    'src/main.rs': prints('dep::value()'),
    '../fork/src/lib.rs': returns(2),
  })
  ws.publish('dep', '1.5.0', { 'src/lib.rs': returns(1) })
  for (const [version, value] of [
    ['1.4.0', '1'],
    ['1.6.0', '2'],
  ]) {
    ws.write({ '../fork/Cargo.toml': manifest('dep', '', { version }) })
    expect(await output(ws)).toBe(value)
  }
})

test('a vendored crate gains a script, and a dependency that had no library gains one', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[dependencies]\ndep = "1"\ntool.path = "tool"'),
    'src/main.rs': prints('dep::value()'),
    'tool/Cargo.toml': manifest('tool'),
    'tool/src/main.rs': 'fn main() {}',
  })
  const library = { 'src/lib.rs': returns('cfg!(scripted) as i64') }
  ws.publish('dep', '1.0.0', library)
  expect(await output(ws)).toBe('0')
  ws.publish('dep', '1.0.0', { ...library, 'build.rs': 'fn main() { println!("cargo:rustc-cfg=scripted") }' })
  expect(await output(ws)).toBe('1')
  ws.write({ 'tool/src/lib.rs': returns(2), 'src/main.rs': prints('tool::value()') })
  expect(await output(ws)).toBe('2')
})

test('a checkout that Cargo did not finish is made again', async () => {
  const ws = sandbox({ 'src/main.rs': prints('dep::value()') })
  ws.commit('github.com/x/dep', { 'Cargo.toml': manifest('dep'), 'src/lib.rs': returns(1) })
  ws.write({ 'Cargo.toml': manifest('app', `[dependencies]\ndep.git = "file://${ws.host('github.com/x/dep')}"`) })
  await output(ws)
  const [link] = ws.list('.rust/sources')
  ws.write({ [`.rust/sources/${link}/.cargo-ok`]: null, [`.rust/sources/${link}/src/lib.rs`]: '' })
  expect(await output(ws)).toBe('1')
})

test('the version of a shallow clone that is deepened, and of a repository that git distrusts', async () => {
  const ws = sandbox()
  ws.commit('./full', { 'main.rs': prints('env!("CARGO_PKG_VERSION")') }, 'v1.2')
  ws.commit('./full', {})
  ws.exec('git', ['clone', '-q', '--depth=1', `file://${ws.path('full')}`, 'tool'])
  const cwd = 'tool'
  ws.exec('git', ['fetch', '-q', '--depth=1', '--tags'], { cwd })
  expect(await output(ws, { cwd })).toBe('0.1')
  ws.exec('git', ['fetch', '-q', '--unshallow'], { cwd })
  expect(await ws.tpkg('run', { cwd, env: { GIT_TEST_ASSUME_DIFFERENT_OWNER: '1' } })).toMatchObject({
    stdout: '0.1\n',
    stderr: expect.stringMatching(/cannot read the version.*safe\.directory/),
  })
  expect(await output(ws, { cwd })).toBe('1.2')
})

test('a snapshot does not bring back what --rebuild replaced', async () => {
  const ws = sandbox({
    'tool.rs': `// tpkg: ./mac\n${prints('mac::m!()')}`,
    'mac/lib.rs': `// tpkg: crate-type proc-macro\n${MACRO('std::process::id()')}`,
  })
  for (let i = 0; i < 2; i++) await ws.tpkg('run tool.rs')
  const { stdout } = await ws.tpkg('run tool.rs --rebuild')
  expect((await ws.tpkg('run tool.rs')).stdout).toBe(stdout)
})

test.each([undefined, '0'])('a variable whose name has a backslash, with TPKG_TRACE=%s', async (TPKG_TRACE) => {
  const ws = sandbox({ 'main.rs': prints('env!(r"A\\B")') })
  for (const value of ['1', '2']) expect(await output(ws, { env: { 'A\\B': value, TPKG_TRACE } })).toBe(value)
})

test('a test run starts the programs that it built, whatever another command builds meanwhile', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[features]\nextra = []'),
    'src/lib.rs': '',
    'tests/a.rs': `#[test] fn waits() { std::fs::write("../began", "").unwrap();
      while !std::path::Path::new("../go").exists() { std::thread::sleep(std::time::Duration::from_millis(20)) } }`,
    'tests/b.rs': '#[cfg(feature = "extra")] #[test] fn fails() { panic!() }',
  })
  const first = ws.start('test --features extra')
  await until(() => ws.exists('../began'))
  await ws.tpkg('test --no-run')
  ws.write({ '../go': '' })
  expect((await first.done).code).toBe(101)
  expect(ws.list(ws.built('app/deps', '.rust')).filter((name) => name.includes('tmp'))).toEqual([])
})
