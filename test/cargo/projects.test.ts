import { readdirSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { build } from '../../src/index'
import { BIN, manifest, prints, returns, sandbox, script, SYSROOT, TRIPLE } from '../support/sandbox'
import { IS_WINDOWS, onUnix } from '../support/systems'

const APP = { 'Cargo.toml': manifest('app', '[dependencies]\ndep = "1"'), 'src/main.rs': prints('dep::value()') }

test('a build leaves only Cargo.lock and .rust, and asks Cargo once, never to build', async () => {
  const ws = sandbox({
    ...APP,
    '../tools/cargo': `#!/bin/sh\necho "ran cargo-$1" >> "$TPKG_TEST_LOG"\nexec ${SYSROOT}/bin/cargo "$@"\n`,
  })
  ws.publish('dep', '1.0.0', { 'src/lib.rs': `fn unused() {}\n${returns(1)}` })
  expect(await ws.fails('build --locked')).toContain('--locked')
  expect(await ws.tpkg('run --offline')).toMatchObject({
    stdout: '1\n',
    ran: ['cargo-fetch', 'cargo-metadata'],
    stderr: expect.not.stringContaining('unused'),
  })
  expect(ws.list('.')).toEqual(['.rust', 'Cargo.lock', 'Cargo.toml', 'src'])
  ws.write({ 'src/main.rs': prints(2) })
  expect(await ws.tpkg('build --locked', { cwd: 'src' })).toMatchObject({ compiled: ['app'], ran: [] })
  expect((await ws.tpkg('tree')).stdout).toBe('app v0.1.0 (.)\n└── dep v1.0.0 (registry)\n')

  ws.publish('dep', '1.1.0', { 'src/lib.rs': returns(2) })
  expect((await ws.json('update dep')).changes).toMatchObject([{ dependency: 'crate:dep', from: '1.0.0', to: '1.1.0' }])
  await ws.tpkg('clean')
  expect(ws.list('.rust/build')).toEqual([])
})

test('a new target, member or manifest is noticed, and the file of a removed program goes', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[workspace]\nmembers = ["m/*"]'),
    'src/lib.rs': '',
    'm/a/Cargo.toml': manifest('a'),
    'm/a/src/lib.rs': '',
  })
  const build = async () => (await ws.tpkg('build --workspace')).compiled
  await build()
  ws.write({ 'src/bin/new/main.rs': prints(1), 'm/b/Cargo.toml': manifest('b'), 'm/b/src/lib.rs': '' })
  expect(await build()).toEqual(['b', 'new'])
  ws.write({ 'm/b/build.rs': script(''), 'src/bin': null })
  expect(await build()).toEqual(['b', 'b script'])
  expect(ws.exists(ws.built('app/new', '.rust'))).toBe(false)
  expect((await ws.json('build b')).units.at(-1).package).toBe('b')
  expect(await ws.fails('build -p ap')).toContain('did you mean `app`?')
})

test('each selection flag chooses what it names', async () => {
  const nothing = 'fn main() {}'
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[features]\ndefault = ["a"]\na = []\nb = []\n[workspace]\nmembers = ["other"]'),
    'src/main.rs': prints('format!("{} {}", cfg!(feature = "a"), cfg!(feature = "b"))'),
    'src/lib.rs': '',
    'examples/e.rs': nothing,
    'tests/t.rs': '',
    'benches/b.rs': '',
    'other/Cargo.toml': manifest('other'),
    'other/src/lib.rs': '',
  })
  const cases = {
    '--lib': 'lib app',
    '--bins': 'bin app, lib app',
    '--examples': 'example e, lib app',
    '--test t': 'lib app, test t',
    '--bench b': 'bench b, lib app',
    '--tests': 'bin app, lib app, lib app, test t',
    '--benches': 'bench b, bin app, lib app, lib app',
    '--all-targets': 'bench b, bin app, bin app, example e, lib app, lib app, test t',
    '--package other': 'lib other',
    '--workspace --exclude app': 'lib other',
  }
  for (const [flags, expected] of Object.entries(cases)) {
    expect(
      (await ws.json(`check ${flags}`)).units
        .map(({ kind, name }) => `${kind} ${name}`)
        .sort()
        .join(', '),
      flags,
    ).toBe(expected)
  }
  expect((await ws.tpkg('run --all-features')).stdout).toBe('true true\n')
  expect((await ws.tpkg('run --no-default-features --features b')).stdout).toBe('false true\n')
})

test('install crate: takes a program without a library, obeys its lock, and needs no dev-dependency', async () => {
  const ws = sandbox(APP)
  ws.publish('dep', '1.0.0', { 'src/lib.rs': returns(1) })
  ws.write({ 'Cargo.toml': manifest('tool', '[dependencies]\ndep = "1"', { version: '2.0.0' }) })
  ws.exec('cargo', ['generate-lockfile'])
  const files = { 'src/main.rs': APP['src/main.rs'], 'Cargo.lock': ws.read('Cargo.lock') }
  ws.publish('tool', '2.0.0', files, '[dependencies]\ndep = "1"\n[dev-dependencies]\nabsent = "1"')
  ws.publish('tool', '2.0.1', { 'src/main.rs': prints(9), 'src/lib.rs': '' })
  ws.publish('dep', '1.1.0', { 'src/lib.rs': returns(2) })

  await ws.tpkg('install crate:tool#2.0.0 --locked --root there')
  expect(ws.exec(ws.bin('tool', 'there'))).toBe('1\n')
  expect((await ws.tpkg('run crate:tool@2.0')).stdout).toBe('9\n')
  await ws.tpkg('install crate:tool --root there')
  expect(ws.exists('there/lib')).toBe(false)
  await ws.tpkg('install crate:tool --root there --lib')
  expect((await ws.json('list --root there')).packages[1]).toMatchObject({
    version: '2.0.1',
    preferred: true,
    library: expect.stringMatching(/libtool-\w+-2.0.1.rlib/),
  })
  expect(await ws.fails('install crate:nothing')).toMatch(/`crate:nothing`[^]*no matching package/)
})

test('a git workspace installs whole or by member, with its patches, and plain packages import from it', async () => {
  const ws = sandbox({
    'src/app/main.rs': `// tpkg: github.com/x/ws/inner +big\n// tpkg: ../../loose\n${prints('inner::value() + loose::value()')}`,
    'loose/Cargo.toml': manifest('loose'),
    'loose/src/lib.rs': returns(100),
  })
  ws.commit('github.com/x/ws', {
    'Cargo.toml':
      '[workspace]\nmembers = ["cli", "crates/inner"]\n[workspace.package]\nversion = "3.0.0"\n[patch.crates-io]\npatched.path = "vendor/patched"',
    'cli/Cargo.toml':
      '[package]\nname = "cli"\nversion.workspace = true\nedition = "2021"\n[[bin]]\nname = "the-tool"\npath = "main.rs"\n[dependencies]\ninner.path = "../crates/inner"\npatched = "0.1"',
    'cli/main.rs': prints('inner::value() + patched::value()'),
    'crates/inner/Cargo.toml': manifest('inner', '[features]\nbig = []'),
    'crates/inner/src/lib.rs': returns('if cfg!(feature = "big") { 50 } else { 1 }'),
    'vendor/patched/Cargo.toml': manifest('patched'),
    'vendor/patched/src/lib.rs': returns(2),
  })
  expect((await ws.json('install github.com/x/ws')).installed).toMatchObject([{ id: 'cli', version: '3.0.0' }])
  expect(ws.exec(ws.bin('the-tool', '.rust'))).toBe('3\n')
  expect(await ws.tpkg('install github.com/x/ws/cli')).toMatchObject({ compiled: [] })
  await ws.tpkg('uninstall github.com/x/ws')
  expect(await ws.fails('install github.com/x/ws/clo')).toContain('did you mean `cli`?')
  expect((await ws.tpkg('run app')).stdout).toBe('150\n')
})

test('registry imports below one root are resolved together, and locked', async () => {
  const ws = sandbox({
    'src/app/main.rs': `// tpkg: crate:types#1 +extra\n// tpkg: old = crate:types#0.9 no-default-features\nfn main() { let t: types::T = util::make(); println!("{} {}", t.extra(), old::ON); }`,
    'src/util/lib.rs': '// tpkg: crate:types#1.0.0\npub fn make() -> types::T { types::T }',
    'one.rs': `// tpkg: crate:types#1 +extra\n${prints('types::T.extra()')}`,
  })
  const types = (n: number) => ({
    'src/lib.rs': `pub struct T; #[cfg(feature = "extra")] impl T { pub fn extra(&self) -> u8 { ${n} } } pub const ON: bool = cfg!(feature = "on");`,
  })
  const features = '[features]\ndefault = ["on"]\non = []\nextra = []'
  for (const version of ['0.9.0', '1.0.0']) ws.publish('types', version, types(1), features)
  expect(await ws.tpkg('run app')).toMatchObject({ stdout: '1 false\n', compiled: ['app', 'types', 'types', 'util'] })
  expect(await ws.tpkg('run one.rs')).toMatchObject({ stdout: '1\n', compiled: ['one'] })
  expect(ws.exists('tpkg.lock')).toBe(false)

  ws.publish('types', '1.1.0', types(2), features)
  expect((await ws.tpkg('run app --locked', { env: { TPKG_CACHE_DIR: ws.path('../other') } })).stdout).toBe('1 false\n')
  await ws.tpkg('update app ./one.rs')
  expect([(await ws.tpkg('run app')).stdout, (await ws.tpkg('run one.rs')).stdout]).toEqual(['2 false\n', '2\n'])
  ws.write({ 'one.rs': '// tpkg: crate:types#1 +nope' })
  expect(await ws.fails('run one.rs')).toMatch(/imports of `one`[^]*nope/)
})

test('a package script can use registry crates', async () => {
  const ws = sandbox({
    'pkg.rs': '// tpkg: crate:gen\nfn main() { tpkg::api::cfg(r#gen::NAME); tpkg::api::build_default(); }',
    'main.rs': prints('cfg!(made)'),
  })
  ws.publish('gen', '1.0.0', { 'src/lib.rs': 'pub const NAME: &str = "made";' })
  expect((await ws.tpkg('run')).stdout).toBe('true\n')
})

test('test runs what cargo test runs, with its variables, through a configured runner and linker', async () => {
  const integration = `#[test] fn runs_the_program() {
    assert_eq!(std::process::Command::new(env!("CARGO_BIN_EXE_app")).output().unwrap().stdout, b"1\\n");
    assert!(std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).is_dir());
    assert_eq!(std::env::var("SET").unwrap() + &std::env::var("RUNNER").unwrap(), "by script, by runner"); }`
  const ws = sandbox({
    'Cargo.toml': manifest(
      'app',
      'default-run = "app"\n[dev-dependencies]\nmac.path = "mac"\n[[test]]\nname = "own"\nharness = false\n[workspace]',
    ),
    'build.rs': script('println!("cargo:rustc-env=SET=by script"); println!("cargo:warning=mind this");'),
    'src/lib.rs':
      '/// ```\n/// assert_eq!(mac::same!(1), 1);\n/// ```\npub fn f() {}\n#[test] fn unit() {}\n#[test] #[ignore] fn skipped() {}',
    'src/main.rs': prints(1),
    'src/bin/other.rs': prints('std::env::var("SET").unwrap()'),
    'examples/e.rs': prints(3),
    'tests/it.rs': integration,
    'tests/own.rs': 'fn main() { assert!(cfg!(test)); println!("test own ... ok") }',
    'mac/Cargo.toml': manifest('mac', '[lib]\nproc-macro = true'),
    'mac/src/lib.rs':
      'use proc_macro::TokenStream as T; #[proc_macro] pub fn same(t: T) -> T { t }\n#[test] fn in_macro() {}',
    '.cargo/config.toml': `[target.'cfg(unix)']\nrunner = ["env", "RUNNER=, by runner"]\n[target.${TRIPLE}]\nlinker = "tools/my-cc"`,
    'tools/my-cc': '#!/bin/sh\ntouch "$HOME/linked"\nexec cc "$@"\n',
  })
  const results = (text: string) => text.match(/^test .* \.\.\. \w+/gm)!.sort()
  const ours = await ws.tpkg('test --workspace')
  expect([ours.stderr.includes('warning: app@0.1.0: mind this'), ws.exists('../home/linked')]).toEqual([true, true])
  expect(results(ours.stdout)).toEqual(results(ws.exec('cargo', ['test', '--workspace', '--target-dir', '../target'])))
  const run = async (flags: string) => (await ws.tpkg(`run ${flags}`)).stdout
  expect([await run(''), await run('--bin other'), await run('--example e')]).toEqual(['1\n', 'by script\n', '3\n'])
})

test('a library starts on the metadata of its dependency, while a program waits for the code', async () => {
  const ws = sandbox({ ...APP, 'src/lib.rs': 'pub use dep::value;' }).withShim()
  ws.publish('dep', '1.0.0', { 'src/lib.rs': returns(1) })
  const env = { BEFORE_RUSTC: 'touch "$HOME/$crate"', AFTER_RUSTC: 'until [ -e "$HOME/app" ]; do sleep 0.02; done' }
  expect((await ws.tpkg('run -j 2', { env })).stdout).toBe('1\n')
})

test('a program waits for the code of a library that only another library imports', async () => {
  const ws = sandbox({
    'src/app/main.rs': prints('mid::value()'),
    'src/mid/lib.rs': returns('low::value()'),
    'src/low/lib.rs': returns(1),
  }).withShim()
  const env = {
    AFTER_RUSTC: 'touch "$HOME/$crate"; until [ -e "$HOME/mid" ]; do sleep 0.02; done; [ $crate != low ] || sleep 0.5',
  }
  expect((await ws.tpkg('run app -j 3', { env })).stdout).toBe('1\n')
})

test('a program starts once a large library is done, and both are stored', async () => {
  const ws = sandbox({ 'Cargo.toml': manifest('app'), 'src/main.rs': prints('app::value()') })
  const steps = async (value: number) => {
    ws.write({ 'src/lib.rs': `${returns(value)}pub static LARGE: [u8; 1 << 20] = [1; 1 << 20];` })
    const seen: string[] = []
    const onEvent = (event) => /^unit-(start|end)$/.test(event.type) && seen.push(`${event.type} ${event.unit.kind}`)
    await build({ cwd: ws.dir, env: ws.env, onEvent })
    return seen
  }
  await steps(1)
  expect(await steps(2)).toEqual(['unit-start lib', 'unit-end lib', 'unit-start bin', 'unit-end bin'])
  expect(await ws.tpkg('run')).toMatchObject({ stdout: '2\n', compiled: [] })
})

onUnix("scripts share tpkg's jobserver, and tpkg shares make's", async () => {
  const make =
    'assert!(std::process::Command::new("make").env("MAKEFLAGS", std::env::var("CARGO_MAKEFLAGS").unwrap()).arg("-C").arg(&out).arg("-f").arg(std::fs::canonicalize("both.mk").unwrap()).status().unwrap().success());'
  const ws = sandbox({
    'Cargo.toml': manifest('app'),
    'src/lib.rs': '',
    'build.rs': script(make),
    'both.mk': 'all: a b\na b:\n\ttouch $@.here; until [ -e a.here -a -e b.here ]; do sleep 0.02; done\n',
    'outer.mk': `all:\n\t+node '${BIN}' build --jobs 1 --rebuild\n`,
  })
  await ws.tpkg('build --jobs 2')
  expect(ws.exec('sh', ['-c', 'make -j2 -f outer.mk 2>&1'])).toMatch(
    /--jobs is ignored[^]*Finished 3 compiled[^\n]*\n$/,
  )
})

test('a very long command goes through an argument file', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app'),
    'src/main.rs': prints('cfg!(c4999)'),
    'build.rs': script('for i in 0..5000 { println!("cargo:rustc-cfg=c{i}"); }'),
  })
  const { stdout, stderr } = await ws.tpkg('run -v')
  expect([stdout, (IS_WINDOWS ? /rustc\.exe @\S+`/ : /rustc @\S+`/).test(stderr)]).toEqual(['true\n', true])
})

test('a script that writes into its own sources settles, and runs again where its file is missing', async () => {
  const ws = sandbox({
    'a/Cargo.toml': manifest('app'),
    'a/src/main.rs': `mod made;\n${prints('made::X')}`,
    'a/build.rs': script(
      'println!("cargo:rerun-if-changed=build.rs"); std::fs::write("src/made.rs", "pub const X: u8 = 4;").unwrap();',
    ),
  })
  ws.copy('a', 'b')
  expect((await ws.tpkg('run', { cwd: 'a' })).stdout).toBe('4\n')
  expect(await ws.tpkg('build', { cwd: 'a' })).toMatchObject({ ran: [], compiled: [] })
  expect(await ws.tpkg('run', { cwd: 'b' })).toMatchObject({
    stdout: '4\n',
    ran: ['app'],
    compiled: IS_WINDOWS ? ['app'] : [],
  })
})

test.each([
  ['a broken manifest', { 'Cargo.toml': '[package' }, 'build', /cannot resolve `Cargo.toml`[^]*unclosed table/],
  [
    'an unknown feature',
    { 'Cargo.toml': manifest('app', '[features]\nfast = []') },
    'build -F fsat',
    /`app` does not have the feature `fsat`[^]*did you mean `fast`/,
  ],
  [
    'a resolution conflict',
    { 'Cargo.toml': manifest('app', '[dependencies]\ndep = "7"') },
    'install',
    /`app`[^]*failed to select a version/,
  ],
  [
    'a missing required feature',
    { 'Cargo.toml': manifest('app', '[features]\nx = []\n[[bin]]\nname = "app"\nrequired-features = ["x"]') },
    'build --bin app',
    /requires the features `x`/,
  ],
  ['an unknown profile', {}, 'build --profile fast', /profile `fast` is not defined/],
  [
    'a failing script',
    { 'build.rs': script('eprintln!("libfoo not found"); std::process::exit(1);') },
    'build',
    /script of `app`[^]*libfoo not found/,
  ],
  ['an unknown cargo:: key', { 'build.rs': script('println!("cargo::what=1");') }, 'build', /unknown key `what`/],
  [
    'cargo::error',
    { 'build.rs': script('println!("cargo::error=no good");') },
    'build',
    /reported an error\n {2}no good/,
  ],
  [
    'a missing system library',
    { 'build.rs': script('println!("cargo:rustc-link-lib=absent");') },
    'build',
    IS_WINDOWS ? /absent\.lib[^]*cannot compile `app`/ : /-labsent[^]*cannot compile `app`/,
  ],
])('%s exits 65 with the cause', async (_, files, command, message) => {
  const ws = sandbox({ 'Cargo.toml': manifest('app'), 'src/main.rs': prints(1), ...files })
  ws.publish('dep', '1.0.0', { 'src/lib.rs': '' })
  expect(await ws.fails(command)).toMatch(message)
})

onUnix('only Cargo packages need cargo', async () => {
  const ws = sandbox({ 'c/Cargo.toml': manifest('c'), 'c/src/lib.rs': '', 'p/main.rs': prints(1) })
  for (const name of readdirSync('/usr/bin').filter((it) => /^(cc|ld|as|mkfifo)$/.test(it)))
    symlinkSync(join('/usr/bin', name), ws.path('../tools', name))
  symlinkSync(join(SYSROOT, 'bin/rustc'), ws.path('../tools/rustc'))
  const env = { PATH: ws.path('../tools') }
  expect(await ws.fails('build ./c', 65, { env })).toMatch(/cannot find `cargo`\n.*only Cargo packages/)
  expect((await ws.tpkg('run ./p', { env })).stdout).toBe('1\n')
})
