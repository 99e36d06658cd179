// `tpkg cargo` has Cargo's command line, exit codes and target directory.
import fs from 'node:fs'
import { expect, test } from 'vitest'
import { dirname, join, ownForm } from '../../src/os/path'
import { BIN, manifest, prints, returns, sandbox, script, SYSROOT, TRIPLE } from '../support/sandbox'
import { dylib, EXE, IS_WINDOWS } from '../support/systems'

const APP = {
  'Cargo.toml': manifest('app', '[dependencies]\nutil = { path = "util" }'),
  'src/main.rs': prints('util::value()'),
  'util/Cargo.toml': manifest('util'),
  'util/src/lib.rs': returns(1),
}
const HANDED_OVER = /^note: handing over to Cargo: /m
const messagesIn = (stdout: string) =>
  stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))

test('files are where Cargo leaves them, and another checkout or form of the command compiles nothing', async () => {
  const ws = sandbox({
    ...APP,
    'examples/demo.rs': prints(2),
    'build.rs': script('std::fs::write(out.join("app.1"), "page").unwrap();'),
  })
  ws.copy('.', '../copy')
  expect((await ws.tpkg('cargo b --bins --examples')).stderr).not.toMatch(HANDED_OVER)
  expect(ws.exec(ws.path('target/debug/app'))).toBe('1\n')
  expect(ws.exec(ws.path('target/debug/examples/demo'))).toBe('2\n')
  expect(ws.list('target/debug/deps').join()).toMatch(/libutil-[0-9a-f]{16}\.rlib/)
  expect(ownForm(ws.read('target/debug/app.d'))).toContain(ws.path('util/src/lib.rs'))
  expect(ws.list('target/debug/build').some((dir) => ws.exists(`target/debug/build/${dir}/out/app.1`))).toBe(true)
  expect(ws.exists('.rust')).toBe(false)

  const elsewhere = await ws.tpkg('cargo build', { cwd: '../copy', env: { CARGO_TARGET_DIR: 'out' } })
  expect([elsewhere.compiled, ws.exec(ws.path('../copy/out/debug/app'))]).toEqual([IS_WINDOWS ? ['app'] : [], '1\n'])
  await ws.tpkg(`cargo build -rq --target ${TRIPLE}`)
  expect(ws.exec(ws.path(`target/${TRIPLE}/release/app`))).toBe('1\n')

  await ws.tpkg('cargo build')
  await ws.tpkg('cargo clean')
  expect(ws.exists('target')).toBe(false)
  expect((await ws.tpkg('cargo build')).compiled).toEqual([])
  expect(ws.exec(ws.path('target/debug/app'))).toBe('1\n')
})

test('Cargo takes turns with it in one target directory, also for a shared library and for documentation', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('plug', '[lib]\ncrate-type = ["cdylib"]\n[features]\nother = []'),
    'src/lib.rs':
      '#[cfg(not(feature = "other"))] #[no_mangle] pub fn usual_item() {}\n#[cfg(feature = "other")] #[no_mangle] pub fn other_item() {}',
  })
  const seen = () =>
    [ws.read(`target/debug/${dylib('plug')}`), ws.read('target/doc/plug/index.html')].map(
      (text) => /(usual|other)_item/.exec(text)?.[1],
    )
  const cargo = () => ['build', 'doc'].forEach((command) => ws.exec('cargo', [command]))
  cargo()
  for (const command of ['build', 'doc']) await ws.tpkg(`cargo ${command} -F other`)
  expect(seen()).toEqual(['other', 'other'])
  cargo()
  expect(seen()).toEqual(['usual', 'usual'])
  for (const command of ['build', 'doc']) await ws.tpkg(`cargo ${command} -F other`)
  expect(seen()).toEqual(['other', 'other'])
})

test('tests take a filter, are named in JSON, and fail with 101', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app'),
    'src/lib.rs':
      '/// ```\n/// panic!()\n/// ```\npub fn f() {}\n#[test] fn app_starts() {}\n#[test] fn wrong() { panic!() }',
  })
  expect((await ws.tpkg('cargo t app')).stdout).toMatch(/app_starts \.\.\. ok[^]*1 filtered out\S* .*\s*$/)
  const messages = messagesIn((await ws.tpkg('cargo test --no-run --message-format=json')).stdout)
  const { executable } = messages.find((it) => it.profile?.test)
  expect(dirname(executable)).toBe(ws.path('target/debug/deps'))
  expect(messages.at(-1)).toEqual({ reason: 'build-finished', success: true })
  await ws.fails('cargo test', 101)
  ws.write({ 'src/lib.rs': 'pub fn f() { absent() }' })
  expect(await ws.fails('cargo check --message-format short', 101)).toMatch(
    /^src\/lib\.rs:1:14: error\[E0425\]: cannot find/m,
  )
})

test('aliases are expanded, and a changed one is not answered from a snapshot', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app'),
    'src/main.rs': prints('std::env::args().skip(1).collect::<Vec<_>>().join(",")'),
  })
  for (const word of ['one', 'two', 'two']) {
    ws.write({ '.cargo/config.toml': `[alias]\nx = "y ${word}"\ny = ["r", "-q", "--"]` })
    expect((await ws.tpkg('cargo x --last')).stdout).toBe(`${word},--last\n`)
  }
  expect((await ws.tpkg('cargo x', { env: { CARGO_ALIAS_X: 'run three' } })).stdout).toBe('three\n')
  for (const word of ['a', 'b']) expect((await ws.tpkg(`cargo run -- ${word} -- -r`)).stdout).toBe(`${word},--,-r\n`)
})

test('what tpkg lacks goes to Cargo with a note, and bad input gets its refusal', async () => {
  const ws = sandbox(APP)
  const metadata = await ws.tpkg('cargo metadata --no-deps --format-version 1')
  expect([JSON.parse(metadata.stdout).version, metadata.stderr]).toEqual([1, ''])
  expect((await ws.tpkg('cargo check --timings')).stderr).toMatch(/^note: handing over to Cargo: .*`--timings`/)
  expect(ws.exists('target/cargo-timings')).toBe(true)
  expect(await ws.fails('cargo build --relaese', 1)).toContain("unexpected argument '--relaese'")
  expect(await ws.fails('cargo build --release --release', 1)).toContain('cannot be used multiple times')
  expect(await ws.fails('cargo build -F absent', 101)).toContain('does not contain this feature')
  expect(await ws.fails('cargo build -Zbuild-std', 101)).toContain('only accepted on the nightly channel')
})

test('the `cargo` of `env --cargo` builds through tpkg, for plug-ins too, and no wrapper makes it recurse', async () => {
  const ws = sandbox({
    ...APP,
    '../tools/cargo-twice': '#!/bin/sh\nshift; "$CARGO" "$@" && cargo "$@"\n',
    '../wrapper/cargo': `#!/bin/sh\nexec node "${BIN}" cargo "$@"\n`,
  })
  const { path } = await ws.json('env --cargo')
  const output = ws.exec('sh', ['-c', 'cargo twice build 2>&1; cargo --version'], { env: { PATH: path } })
  expect(output).toMatch(/2 compiled[^]*2 fresh[^]*^cargo 1\./m)

  ws.write({ 'Cargo.lock': null })
  const wrapped = { PATH: `${join(ws.top, 'wrapper')}:${ws.env.PATH}` }
  expect(ws.exec('sh', ['-c', 'cargo run && cargo --version'], { env: wrapped })).toMatch(/^1\ncargo 1\./)
})

test('Cargo knows what it installs, and can remove it', async () => {
  const ws = sandbox({
    ...APP,
    'Cargo.toml': `${APP['Cargo.toml']}[workspace]\nmembers = ["unused"]`,
    'unused/Cargo.toml': manifest('unused'),
    'unused/src/lib.rs': '',
    [`../home/.cargo/bin/taken${EXE}`]: 'mine',
  })
  const listed = () => ownForm(ws.exec(join(SYSROOT, 'bin/cargo'), ['install', '--list'])).replaceAll('.exe', '')
  ws.publish('tool', '1.0.0', { 'src/main.rs': prints(1), 'src/bin/old.rs': prints(1) })
  ws.publish('taken', '1.0.0', { 'src/main.rs': prints(1) })
  for (const line of ['tool', '--path .'])
    expect((await ws.tpkg(`cargo install --debug ${line}`)).stderr).not.toMatch(HANDED_OVER)
  expect(listed()).toBe(`app v0.1.0 (${ws.dir}):\n    app\ntool v1.0.0:\n    old\n    tool\n`)
  expect((await ws.tpkg('cargo install --debug tool')).stderr).toContain('already installed')
  expect(await ws.fails('cargo install --debug taken', 101)).toContain('already exists in destination')

  ws.publish('tool', '2.0.0', { 'src/main.rs': prints(2) })
  await ws.tpkg('cargo install --debug tool@2.0.0')
  expect(ws.exec(ws.path('../home/.cargo/bin/tool'))).toBe('2\n')
  ws.exec('cargo', ['uninstall', 'app'])
  expect([listed(), ws.list('../home/.cargo/bin')]).toEqual(['tool v2.0.0:\n    tool\n', ['taken', 'tool']])
  expect(fs.readFileSync(ws.path(`../home/.cargo/bin/taken${EXE}`), 'utf8')).toBe('mine')
})
