// tpkg's own commands take Cargo's spellings, and agree with it on what crates rely on.
import { expect, test } from 'vitest'
import { ownForm } from '../../src/os/path'
import { manifest, prints, returns, sandbox, script, TRIPLE } from '../support/sandbox'
import { dylib, EXE, IS_LINUX } from '../support/systems'

const ARGUMENTS = 'std::env::args().skip(1).collect::<Vec<_>>().join(",")'

test("Cargo's flags and words mean what they do there", async () => {
  const ws = sandbox({
    'app/Cargo.toml': manifest('app', '[package.metadata]\nbase = 0x7fff_0000_0000_0000'),
    'app/src/main.rs': `${prints(`format!("{} {} {}", cfg!(debug_assertions), cfg!(tuned), ${ARGUMENTS})`)}#[test] fn one() {}\n#[test] fn two() { panic!() }`,
    'app/input.txt': '',
  })
  const app = { cwd: 'app' }
  expect((await ws.tpkg('run -r --bin app ./input.txt more', app)).stdout).toBe('false false ./input.txt,more\n')
  expect((await ws.tpkg('--frozen run --rust-path-hack --bin app app', app)).stdout).toBe('true false \n')
  const tuned = [
    '--config',
    'build.rustflags=["--cfg=tuned"]',
    'run',
    '--manifest-path',
    'app/Cargo.toml',
    '--all',
    '--target-dir',
    'out',
  ]
  expect((await ws.tpkg(tuned)).stdout).toBe('true true \n')
  expect([ws.exists('out/debug/app'), ws.exists('.rust')]).toEqual([true, false])
  expect((await ws.tpkg('test -q one', app)).stdout).toMatch(/^running 1 test\n\.\n/m)
  await ws.fails(['check', '--config', 'nonsense'], 2, app)
  await ws.fails('check --message-format json,short', 2, app)
  await ws.tpkg('clean -p app', app)
  expect(ws.exists(`app/.rust/build/${TRIPLE}/app/app`)).toBe(false)
})

test('an install reads the configuration of its own directory, and never that of the project around the user', async () => {
  const says = prints('format!("{} {}", cfg!(near), cfg!(own))')
  const ws = sandbox({
    '.cargo/config.toml': '[build]\nrustflags = ["--cfg=near"]',
    '../app/.cargo/config.toml': '[build]\nrustflags = ["--cfg=own"]',
    '../app/Cargo.toml': manifest('app'),
    '../app/src/main.rs': says,
  })
  for (const version of ['1.0.0', '2.0.0']) ws.publish('tool', version, { 'src/main.rs': says })
  await ws.tpkg('install --debug --root to --path ../app')
  await ws.tpkg('install --debug --root to tool --version 1.0.0')
  expect([ws.exec(ws.bin('app', 'to')), ws.exec(ws.bin('tool-1.0.0', 'to'))]).toEqual(['false true\n', 'false false\n'])
})

test('a program finds the other members, a dylib and what a script copied beside itself', async () => {
  const beside = (name: string) => `std::env::current_exe().unwrap().with_file_name("${name}").is_file()`
  const ws = sandbox({
    'Cargo.toml': '[workspace]\nresolver = "2"\nmembers = ["*"]\nexclude = ["target"]\n[profile.dev]\nrpath = true',
    'worker/Cargo.toml': manifest('worker'),
    'worker/src/main.rs': prints(1),
    'part/Cargo.toml': manifest('part', '[lib]\ncrate-type = ["dylib"]'),
    'part/src/lib.rs': returns(7),
    'app/Cargo.toml': manifest('app', '[dependencies]\npart = { path = "../part" }'),
    'app/build.rs': script('std::fs::write(out.ancestors().nth(3).unwrap().join("settings.ini"), "").unwrap();'),
    'app/src/main.rs': prints(
      `format!("{} {} {}", part::value(), ${beside(`worker${EXE}`)}, ${beside('settings.ini')})`,
    ),
  })
  await ws.tpkg('build -p app -p worker')
  expect(ws.exec(ws.built('app/app', 'target/.rust'))).toBe('7 true true\n')
  expect(ws.exists(`target/.rust/build/${TRIPLE}/app/${dylib('part')}`)).toBe(true)
  expect(JSON.parse(ws.exec('cargo', ['metadata', '--no-deps', '--format-version=1'])).workspace_members).toHaveLength(
    3,
  )
})

test('a library that a script built wins over the system, and the configuration can replace a script', async () => {
  const library = (dir: string, value: number) =>
    `std::fs::write(${dir}.join("n.c"), "int n(void) { return ${value}; }").unwrap();
     for (tool, args) in [("cc", "-c n.c"), ("ar", "rcs libn.a n.o")] { std::process::Command::new(tool).args(args.split(' ')).current_dir(&${dir}).status().unwrap(); }`
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[dependencies]\naudio = { path = "audio" }\nown = { path = "own" }'),
    'src/main.rs': `use audio as _; use own as _; #[link(name = "n")] extern "C" { fn n() -> i32; }\n${prints('unsafe { n() }')}`,
    'audio/Cargo.toml': manifest('audio', 'links = "audio"'),
    'audio/src/lib.rs': '',
    'audio/build.rs': 'compile_error!("the configuration replaces this");',
    'own/Cargo.toml': manifest('own'),
    'own/src/lib.rs': '',
    'own/build.rs': script(`${library('out', 1)} println!("cargo::rustc-link-search=native={}", out.display());`),
    'usr/n.c': 'int n(void) { return 0; }',
  })
  ws.exec('sh', ['-c', 'cc -c n.c && ar rcs libn.a n.o'], { cwd: 'usr' })
  ws.write({ '.cargo/config.toml': `[target.${TRIPLE}.audio]\nrustc-link-search = ["${ws.path('usr')}"]` })
  expect((await ws.tpkg('run')).stdout).toBe('1\n')
})

test("Cargo's warnings and refusals of a manifest reach the user", async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[profile.release]\noptlevel = 1'),
    'src/main.rs': '#[cfg(test)] const N: u8 = "";\nfn main() {}',
  })
  for (let run = 0; run < 2; run++) expect((await ws.tpkg('check')).stderr).toMatch(/^warning: .*optlevel/m)
  expect(await ws.fails('check --profile test')).toContain('E0308')
  ws.write({ 'Cargo.toml': manifest('app', 'rust-version = "1.999"') })
  expect(await ws.fails('check')).toContain('app@0.1.0 requires rustc 1.999')
  await ws.tpkg('check --ignore-rust-version')
  ws.write({ 'Cargo.toml': manifest('app', '[[bin]]\nname = "app"\npath = "src/main.rs"\ncrate-type = ["cdylib"]') })
  expect(await ws.fails('check')).toContain('failed to parse manifest')
})

test('doc needs no check, covers dependencies, and after an edit leaves the fetched ones alone', async () => {
  const source = (name: string) =>
    `#[cfg(not(doc))] compile_error!("only for rustdoc");\n#[doc = env!("WORDS")] pub fn ${name}(_: kept::Thing) {}`
  const ws = sandbox({ 'Cargo.toml': manifest('app', '[dependencies]\nkept = "1"'), 'src/lib.rs': source('first') })
  ws.publish('kept', '1.0.0', { 'src/lib.rs': 'pub struct Thing;' })
  const page = (name: string) => `.rust/build/${TRIPLE}/doc/${name}`
  const documented = async (WORDS: string) =>
    (await ws.json('doc', { env: { WORDS } })).units
      .filter((it) => it.kind === 'doc' && it.status === 'compiled')
      .map((it) => it.package)

  expect(await documented('old words')).toEqual(['kept', 'app'])
  expect(ws.read(page('app/fn.first.html'))).toContain('../kept/struct.Thing.html')
  expect(ws.read(page('crates.js'))).toContain('["app","kept"]')
  ws.write({ 'src/lib.rs': source('second') })
  expect(await documented('old words')).toEqual(['app'])
  expect([ws.exists(page('app/fn.first.html')), ws.exists(page('kept/struct.Thing.html'))]).toEqual([false, true])
  // Unobserved, the pages stay until a clean, as Cargo's do.
  if (!IS_LINUX) await ws.tpkg('clean')
  await documented('new words')
  expect(ws.read(page('app/fn.second.html'))).toContain('new words')
})

test('clippy takes lint levels and covers members, and a workspace wrapper sees only members', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[workspace]\n[dependencies]\nutil = { path = "util" }\nkept = "1"'),
    'src/lib.rs': '',
    'util/Cargo.toml': manifest('util'),
    'util/src/lib.rs': 'pub fn one() -> u8 { return 1; }',
    '../wrap': '#!/bin/sh\necho "ran $CARGO_PKG_NAME" >> "$TPKG_TEST_LOG"\nexec "$@"\n',
  })
  ws.publish('kept', '1.0.0', { 'src/lib.rs': '' })
  expect((await ws.tpkg('clippy')).stderr).toContain('needless_return')
  expect(await ws.fails('clippy -- -D warnings')).toContain('needless-return')
  await ws.tpkg('clippy --no-deps -- -D warnings')
  expect((await ws.tpkg('check', { env: { RUSTC_WORKSPACE_WRAPPER: ws.path('../wrap') } })).ran).toEqual([
    'app',
    'util',
  ])
})

test("the user's remapping wins, a fetched script opens its own file, and `.rust` stays out of a package", async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', 'include = ["**/*.rs"]\n[dependencies]\nkept = "1"'),
    'src/main.rs': prints('kept::AT'),
  })
  ws.publish('kept', '1.0.0', {
    'src/lib.rs': 'pub const AT: &str = file!();',
    'build.rs': script('std::fs::read(file!()).ok().or_else(|| file!().starts_with("/").then(Vec::new)).unwrap();'),
  })
  expect(ownForm((await ws.tpkg('run')).stdout)).toBe('.rust/sources/kept-1.0.0/src/lib.rs\n')
  expect(ownForm((await ws.tpkg('run', { env: { RUSTFLAGS: `--remap-path-prefix=${ws.top}=/top` } })).stdout)).toBe(
    '/top/registry/kept-1.0.0/src/lib.rs\n',
  )
  expect(ws.exec('cargo', ['package', '--list', '--allow-dirty'])).not.toContain('.rust')
})
