// What a plain package needs once it is more than a toy.
import fs from 'node:fs'
import { expect, test } from 'vitest'
import { manifest, prints, returns, sandbox, TRIPLE, until } from '../support/sandbox'
import { onLinux, pathList } from '../support/systems'

const DERIVE = `// tpkg: crate-type proc-macro
use proc_macro::TokenStream;
macro_rules! emit { ($($it:tt)*) => { stringify!($($it)*).parse().unwrap() } }
#[proc_macro_derive(Shape)] pub fn derive(_: TokenStream) -> TokenStream { emit!(impl ::shape::Shape for Square {}) }`

test("a name hides a package only where Rust's scopes say so, and a guess causes no error", async () => {
  const ws = sandbox({
    'src/config/lib.rs': returns(1),
    'src/broken/lib.rs': 'compile_error!("it is hidden everywhere");',
    'src/shape/lib.rs': 'pub use shape_derive::Shape;\npub trait Shape {}',
    'src/shape-derive/lib.rs': DERIVE,
    'src/app/main.rs': `mod db { pub mod config { pub const N: i64 = 2; } pub mod broken { pub const N: i64 = 4; } pub fn n() -> i64 { broken::N } }
      #[derive(shape::Shape)] struct Square;
      fn other() -> i64 { use db::config; config::N }
      ${prints('config::value() + other() + db::n()')}`,
  })
  await ws.tpkg('check shape-derive')
  expect((await ws.tpkg('run app')).stdout).toBe('7\n')
})

test('a workspace goes from init through a locked run to Cargo', async () => {
  const ws = sandbox()
  for (const version of ['1.0.0', '1.1.0'])
    ws.publish('two-words', version, { 'src/lib.rs': returns(version[2]) }, '[features]\nmore = []')
  ws.publish('kit', '1.0.0', { 'src/lib.rs': returns(1) })
  ws.publish('winonly', '1.0.0', { 'src/lib.rs': '' })
  await ws.tpkg('new app')
  const [top, shape] = [{ cwd: 'app' }, { cwd: 'app/src/shape' }]
  ws.write({
    'app/src/shape-derive/lib.rs': DERIVE,
    'app/src/shape/lib.rs': `//! Shapes.\n// tpkg: edition 2021\n/// \`\`\`\n/// // tpkg: crate:kit\n/// assert_eq!(shape::n(), kit::value());\n/// \`\`\`\npub fn n() -> i64 { two_words::value() }
      pub use shape_derive::Shape;\npub trait Shape {}\n#[cfg(windows)] mod win {\n// tpkg: crate:winonly#1\n}\n`,
    'app/src/shape/examples/demo.rs': 'fn main() { let gen = shape::n(); println!("{gen}"); }',
    'app/src/app/main.rs': `#[derive(shape::Shape)] struct Square;\n${prints('shape::n()')}`,
    'app/src/app/src/bin/extra.rs': prints('env!("CARGO_BIN_NAME")'),
    'app/src/app/tests/runs.rs':
      '// tpkg: crate:kit\n#[test] fn runs() { assert_eq!(std::process::Command::new(env!("CARGO_BIN_EXE_app")).output().unwrap().stdout, format!("{}\\n", kit::value()).as_bytes()) }',
  })
  const before = ws.read('app/src/shape/lib.rs')
  expect(await ws.fails('add absent', 65, shape)).toMatch(/--> lib\.rs:3/)
  expect(ws.read('app/src/shape/lib.rs')).toBe(before)
  await ws.tpkg('add two_words -F more', shape)
  expect(ws.read('app/src/shape/lib.rs')).toContain('2021\n// tpkg: crate:two-words#1.1.0 +more\n///')
  expect(ws.read('app/src/shape/tpkg.lock')).toContain('winonly')

  ws.publish('two-words', '1.2.0', { 'src/lib.rs': returns(2) }, '[features]\nmore = []')
  expect((await ws.tpkg('run', top)).stdout).toBe('1\n')
  expect((await ws.tpkg('run --example demo', top)).stdout).toBe('1\n')
  expect((await ws.tpkg('run --bin extra', top)).stdout).toBe('extra\n')
  const { runs } = await ws.json('test --locked', top)
  expect(runs.map((it) => `${it.kind} ${it.name}`)).toEqual(expect.arrayContaining(['test runs', 'doc shape']))

  expect((await ws.try('fmt --check', top)).code).toBe(1)
  await ws.tpkg('fmt', top)
  await ws.tpkg('fmt --check', top)

  expect((await ws.json('export', top)).lost).toEqual([])
  expect(ws.read('app/src/shape/Cargo.toml')).toContain('[target."cfg(windows)".dependencies.winonly]')
  expect(ws.exec('cargo', ['test', '--locked'], top)).toMatch(/test runs \.\.\. ok[^]*lib\.rs - n .* ok/)
})

test('remove takes a directive and its pin away, and export names what it cannot express and overwrites nothing', async () => {
  const ws = sandbox({ 'main.rs': '\uFEFFfn main() {}\r\n', 'build.rs': 'fn main() {}' })
  ws.commit('github.com/x/dep', { 'lib.rs': returns(1) })
  expect((await ws.tpkg('add github.com/x/dep')).stderr).toMatch(/`build\.rs` is not run/)
  expect(ws.read('main.rs')).toBe('\uFEFF// tpkg: github.com/x/dep\r\nfn main() {}\r\n')

  ws.write({ 'Cargo.lock': 'mine' })
  await ws.fails('export')
  expect([ws.read('Cargo.lock'), ws.exists('Cargo.toml')]).toEqual(['mine', false])
  ws.write({ 'Cargo.lock': null })
  expect((await ws.json('export')).lost).toEqual([expect.stringMatching(/main\.rs:1 has no Cargo\.toml/)])

  ws.write({ 'Cargo.lock': null, 'Cargo.toml': null })
  await ws.tpkg('remove dep')
  expect([ws.read('main.rs'), ws.read('tpkg.lock').includes('dep')]).toEqual(['\uFEFFfn main() {}\r\n', false])
})

test('installed tools are upgraded from where they came, with their features', async () => {
  const ws = sandbox().withShim()
  const files = (n: number) => ({ 'src/main.rs': prints(`${n} + cfg!(feature = "more") as u8`) })
  ws.publish('tool', '1.0.0', files(10), '[features]\nmore = []')
  ws.commit('github.com/x/other', { 'main.rs': prints(1) }, 'v1.0')
  await ws.tpkg('install crate:tool --global --debug -F more')
  await ws.tpkg('install github.com/x/other --global --debug')
  expect([ws.list('.'), (await ws.tpkg('list --outdated')).stdout]).toEqual([[], ''])

  ws.publish('tool', '2.0.0', files(20), '[features]\nmore = []')
  ws.commit('github.com/x/other', { 'main.rs': prints(2) }, 'v1.1')
  const outdated = ws.start('list --outdated')
  const { code, stdout } = await outdated.done
  expect([code, outdated.logged('compiled'), stdout]).toEqual([
    0,
    [],
    expect.stringMatching(/other +1\.0 -> 1\.1 [^]*tool +1\.0\.0 -> 2\.0\.0 /),
  ])
  expect((await ws.tpkg('update --global tool')).stderr).toContain('Updated tool 1.0.0 -> 2.0.0')
  const says = () => ['tool', 'other'].map((name) => ws.exec(ws.bin(name, '../home/.rust')))
  expect(says()).toEqual(['21\n', '1\n'])
  await ws.tpkg('update --global')
  expect(says()).toEqual(['21\n', '2\n'])
})

test("other tools' scripts run, and get their arguments", async () => {
  const main = prints('format!("{} {}", tiny::value(), std::env::args().skip(1).collect::<Vec<_>>().join(" "))')
  const ws = sandbox({
    'front.rs': `#!/usr/bin/env cargo\n---\n[dependencies]\ntiny = { version = "1" }\n---\n${main}`,
    'block.rs': `//! \`\`\`cargo\n//! [dependencies]\n//! tiny = "1"\n//! \`\`\`\n${main}`,
    'short.rs': `// cargo-deps: tiny="1"\n${main}`,
  })
  ws.publish('tiny', '1.0.0', { 'src/lib.rs': returns(1) })
  expect((await ws.tpkg('-q run front.rs a -v')).stdout).toBe('1 a -v\n')
  expect((await ws.tpkg('run block.rs -j 1 --name x -q')).stdout).toBe('1 --name x -q\n')
  expect((await ws.tpkg('run short.rs')).stdout).toBe('1 \n')
})

onLinux('a macro that reads Cargo.toml is shown one, and the files beside it still count', async () => {
  const ws = sandbox({
    'mac/Cargo.toml': manifest('mac', '[lib]\nproc-macro = true'),
    'mac/src/lib.rs': `use proc_macro::TokenStream;
      #[proc_macro] pub fn read(_: TokenStream) -> TokenStream {
        let read = |name| std::fs::read_to_string(format!("{}/{name}", std::env::var("CARGO_MANIFEST_DIR").unwrap())).unwrap();
        assert!(read("Cargo.toml").contains("mac"));
        read("n.txt").parse().unwrap() }`,
    'app/main.rs': `// tpkg: ../mac\n${prints('mac::read!()')}`,
  })
  const run = async (n: string) => (ws.write({ 'app/n.txt': n }), ws.tpkg('run', { cwd: 'app' }))
  expect(await run('1')).toMatchObject({ stdout: '1\n', stderr: expect.not.stringContaining('error') })
  expect(await run('2')).toMatchObject({ stdout: '2\n', compiled: ['app'] })
  expect(await run('1')).toMatchObject({ stdout: '1\n', compiled: [] })
})

test('run --watch starts the program again after an edit', async () => {
  const main = (n: number) => `fn main() { println!("run ${n}"); std::thread::park() }`
  const ws = sandbox({ 'main.rs': main(1) })
  const watcher = ws.start('run --watch')
  await until(() => watcher.text.stdout.includes('run 1'))
  ws.write({ 'main.rs': main(2) })
  await until(() => watcher.text.stdout.includes('run 2'))
  watcher.child.kill('SIGINT')
  expect((await watcher.done).code).toBe(130)
})

test('a home with a src/ is no workspace, a fresh clone is one, and a local repository has its tags', async () => {
  const ws = sandbox({ '../home/src/notes/todo.txt': '', 'site/src/index.js': '' })
  for (const cwd of ['../home', 'site']) await ws.tpkg('init hello', { cwd })
  expect([ws.exists('../home/hello/src/hello'), ws.exists('site/hello/src/hello')]).toEqual([true, true])

  ws.write({ 'site/hello/src/greet/lib.rs': returns(1), 'site/hello/src/hello/main.rs': prints('greet::value()') })
  fs.rmSync(ws.path('site/hello/build'), { recursive: true })
  await ws.tpkg('check', { cwd: 'site/hello/src/hello' })
  expect(ws.exists(`site/hello/src/hello/.rust/build/${TRIPLE}`)).toBe(false)

  ws.commit('./tool', { 'main.rs': prints(1) }, 'v1.0')
  ws.commit('./tool', { 'main.rs': prints(2) }, 'v2.0')
  expect((await ws.tpkg('run tool#1.0')).stdout).toBe('1\n')
})

test('the path hack takes nested IDs and versioned directories, and `tpkg rustc` takes `extern mod`', async () => {
  const ws = sandbox({
    'far/deep/kit-1.2/lib.rs': returns(1),
    'far/deep/kit-1.2/tool/main.rs': prints(2),
    'app/main.rs': prints('kit::value()'),
    'own/src/dep/lib.rs': returns(3),
    'own/old.rs': `extern mod dep;\n${prints('dep::value()')}`,
  })
  const env = { RUST_PATH: pathList(ws.path('out'), ws.path('far/deep/kit-1.2')) }
  expect((await ws.tpkg('run -r', { cwd: 'app', env })).stdout).toBe('1\n')
  expect((await ws.tpkg('run -r deep/kit/tool#1.2', { env })).stdout).toBe('2\n')
  await ws.tpkg('rustc old.rs', { cwd: 'own' })
  expect(ws.exec(ws.path('own/old'))).toBe('3\n')
})
