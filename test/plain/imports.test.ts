import { expect, test } from 'vitest'
import { prints, returns, sandbox } from '../support/sandbox'
import { IS_LINUX, IS_WINDOWS } from '../support/systems'

const BROKEN = 'compile_error!("must not be built");'

test('imports are found through mod and #[path], and never in comments, strings, local names or inactive code', async () => {
  const ws = sandbox({
    'src/app/main.rs': `// use comment::x;
      /* /* nested */ comment::x() */
      mod local { pub mod deep; }
      #[path = "elsewhere/p.rs"] mod pathed;
      use std::fmt;
      #[cfg(test)] use testonly::x;
      #[cfg(target_os = "none")] mod bare { use testonly::x; }
      fn main() { let _: Option<fmt::Error> = None; let _ = r#"comment::x() "// tpkg: nothing"#; println!("{}", local::deep::f() + pathed::f()); }`,
    'src/app/local/deep.rs': 'use one::value; pub fn f() -> i64 { value() }',
    'src/app/elsewhere/p.rs': 'extern crate two as t; pub fn f() -> i64 { t::value() + ::three::value() }',
    'src/one/lib.rs': returns(1),
    'src/one/main.rs': BROKEN,
    'src/nested/two/lib.rs': returns(2),
    'src/three-2.0/lib.rs': returns(4),
    ...Object.fromEntries(['comment', 'local', 'fmt', 'testonly'].map((name) => [`src/${name}/lib.rs`, BROKEN])),
  })
  expect(await ws.tpkg('run app')).toMatchObject({ stdout: '7\n', compiled: ['app', 'one', 'three', 'two'] })
})

test("rustpkg's spellings compile from a private copy, and diagnostics name the user's file", async () => {
  const main =
    '#[desc = "An old program"];\n#[license = "MIT"];\nextern mod one;\nextern mod two = "x/other#0.1";\nmod m;\nfn main() { let unused = include_str!("d.txt"); println!("{} {}", one::value() + two::value(), m::f()); }'
  const ws = sandbox({
    'src/app/main.rs': main,
    'src/app/d.txt': '',
    'src/app/m.rs': "pub fn f() -> &'static str { file!() }",
    'src/one/lib.rs': returns(1),
    'src/x/other/lib.rs': returns(2),
  })
  const { stdout, stderr } = await ws.tpkg('run app')
  expect(stdout).toBe('3 src/app/m.rs\n')
  expect(stderr).toContain('--> src/app/main.rs:6:17')
  expect(ws.read('src/app/main.rs')).toBe(main)
  expect(await ws.json('info app')).toMatchObject({
    description: 'An old program',
    license: 'MIT',
    dependencies: ['one', 'x/other#0.1'],
  })
  ws.write({ 'src/app/m.rs': 'pub fn f() -> u8 { 9 }' })
  expect((await ws.tpkg('run app')).stdout).toBe('3 9\n')
})

test('directives choose an edition, a crate type, and a package by path', async () => {
  const ws = sandbox({
    'src/app/main.rs':
      '// tpkg: edition 2015\n#[macro_use] extern crate mac; // tpkg: mac = ../../far/macros\nfn main() { let async = answer!(); println!("{}", async); }',
    'far/macros/lib.rs':
      '// tpkg: crate-type proc-macro\nuse proc_macro::TokenStream as T;\n#[proc_macro] pub fn answer(_: T) -> T { util::value().to_string().parse().unwrap() }',
    'src/util/lib.rs': returns(42),
    'src/ffi/lib.rs': '// tpkg: crate-type cdylib staticlib\n#[unsafe(no_mangle)] pub extern "C" fn f() {}',
    'src/shared/lib.rs': `// tpkg: crate-type dylib\n${returns(8)}`,
    'src/dynamic/main.rs': prints('shared::value()'),
  })
  expect((await ws.tpkg('run app')).stdout).toBe('42\n')
  await ws.tpkg('build ffi')
  expect(ws.list(ws.built('ffi'))).toEqual(
    expect.arrayContaining(IS_WINDOWS ? ['ffi.dll', 'ffi.lib'] : ['libffi.a', `libffi.${IS_LINUX ? 'so' : 'dylib'}`]),
  )
  expect((await ws.tpkg('run dynamic')).stdout).toBe('8\n')
})

test("a package's own workspace comes first, and namesakes from two workspaces can be linked together", async () => {
  const ws = sandbox({
    'src/app/main.rs': prints('util::value() * 10 + far::value()'),
    'src/util/lib.rs': returns(1),
    'w2/src/far/lib.rs': returns('util::value()'),
    'w2/src/util/lib.rs': returns(2),
  })
  expect((await ws.tpkg('run app', { env: { RUST_PATH: 'w2' } })).stdout).toBe('12\n')
})

test('a module may wrap the package of its own name, which `::` or `extern crate` then means', async () => {
  const ws = sandbox({
    'src/app/main.rs': `mod one { pub use ::one::value; }\nmod two { extern crate two as t; pub use t::value; }\n${prints('one::value() + two::value()')}`,
    'src/one/lib.rs': returns(1),
    'src/two/lib.rs': returns(2),
  })
  expect((await ws.tpkg('run app')).stdout).toBe('3\n')
})

test('a name that a macro declares is not a missing import', async () => {
  const ws = sandbox({
    'src/app/main.rs': `macro_rules! m { ($n:ident) => { mod $n { pub const X: u8 = 5; } } }\nm!(made);\n${prints('made::X')}`,
  })
  expect((await ws.tpkg('run app')).stdout).toBe('5\n')
})

test('a missing import names the importer, the place and where tpkg looked', async () => {
  const ws = sandbox({
    'src/app/main.rs': '\n\nuse helo::value;\nfn main() { helo::x(); }',
    'src/hello/lib.rs': returns(1),
  })
  const stderr = await ws.fails('build app')
  expect(stderr).toMatch(
    /error: cannot find package `helo`, imported by `app`\n {2}--> src\/app\/main.rs:3\n {2}searched: \.\/src, /,
  )
  expect(stderr).toContain('hint: did you mean `hello`? For a registry crate, add `// tpkg: crate:helo`')
  expect(stderr.match(/^error/gm)).toHaveLength(1)
})

test.each([
  [
    'a cycle',
    { 'src/app/main.rs': 'use a::x;', 'src/a/lib.rs': 'use b::x;', 'src/b/lib.rs': '\nuse a::x;' },
    /cycle: a -> b -> a\n.*src\/a\/lib.rs:1\n.*src\/b\/lib.rs:2/,
  ],
  ['two of a name', { 'src/app/main.rs': 'use u::x;', 'src/a/u/lib.rs': '', 'src/b/u/lib.rs': '' }, /`a\/u` or `b\/u`/],
  [
    'an unknown directive',
    { 'src/app/main.rs': '\n// tpkg: editon 2021' },
    /unknown directive.*\n.*main.rs:2\n.*did you mean `edition`/,
  ],
  ['a bad edition', { 'src/app/main.rs': '// tpkg: edition 2013' }, /unknown edition `2013`/],
  ['a bad ID in a directive', { 'src/app/main.rs': '// tpkg: a/../b' }, /invalid package ID.*\n.*main.rs:1/],
  [
    'a package without a library',
    { 'src/app/main.rs': '// tpkg: tool', 'src/tool/main.rs': '' },
    /`tool` has no library/,
  ],
  [
    'features of a plain package',
    { 'src/app/main.rs': '// tpkg: u +x', 'src/u/lib.rs': '' },
    /only Cargo packages have features/,
  ],
  ['a compile error', { 'src/app/main.rs': 'fn main() { 1 + "" }' }, /E0277[^]*cannot compile `app`/],
  ['Latin-1', { 'src/app/main.rs': Buffer.from('// caf\xe9\nfn main() {}', 'latin1') }, /main.rs` is not valid UTF-8/],
  ['UTF-16', { 'src/app/main.rs': Buffer.from('fn main() {}', 'utf16le') }, /main.rs` is not valid UTF-8/],
])('%s is a clear error', async (_, files, message) => {
  expect(await sandbox(files).fails('build app')).toMatch(message)
})
