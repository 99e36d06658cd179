import { expect, test } from 'vitest'
import { unusedDependenciesLevel } from '../../src/cargo/lints'
import { manifest, prints, sandbox, SYSROOT } from '../support/sandbox'
import { EXE } from '../support/systems'

const MAIN = 'fn main() {}\n'
const says = (...lines: string[]) => `fn main() { ${lines.map((line) => `println!("${line}");`).join(' ')} }\n`
const library = (name: string, rest = '', source = '') => ({
  [`${name}/Cargo.toml`]: manifest(name, rest),
  [`${name}/src/lib.rs`]: source,
})
const warningsIn = ({ stderr }: { stderr: string }) => stderr.match(/(?<=^warning: ).*/gm) ?? []

/** A Cargo that gives another version. */
const cargoOf = (minor: number) => ({
  '../tools/cargo': `#!/bin/sh
[ "$1" = -V ] && exec echo cargo 1.${minor}.0
exec ${SYSROOT}/bin/cargo "$@"\n`,
})
const level = (value: string) => ({ env: { CARGO_BUILD_WARNINGS: value } })

test('build.warnings denies or hides lints, whether units run, are fresh or come from a snapshot', async () => {
  const ws = sandbox({
    ...cargoOf(97),
    'Cargo.toml': manifest('app', '[dependencies]\nnear = { path = "near" }\nfar = "1"'),
    'src/main.rs': 'fn main() { let idle = 1; }\n',
    ...library('near', '', 'fn dead() {}\n'),
    'near/build.rs': says('cargo:warning=no lint'),
  })
  ws.publish('far', '1.0.0', { 'src/lib.rs': 'fn remote() {}\n' })

  const stopped = await ws.try('cargo check', level('deny'))
  expect(stopped).toMatchObject({ code: 101, stderr: expect.stringContaining('`near` (lib `near`) has 1 warning') })
  expect(stopped.stderr).not.toMatch(/handing over|remote/)
  const all = await ws.try('cargo check --keep-going', level('deny'))
  expect([all.code, all.stderr]).toEqual([101, expect.stringMatching(/denied.*\n.*`app`.*\n.*`near`/)])

  expect(await ws.tpkg('cargo check')).toMatchObject({ compiled: [], stderr: expect.stringContaining('idle') })
  for (let i = 0; i < 2; i++)
    expect(await ws.try('cargo check', level('deny'))).toMatchObject({ code: 101, compiled: [] })
  const allowed = await ws.tpkg('cargo check', level('allow'))
  expect([allowed.compiled, warningsIn(allowed)]).toEqual([[], ['near@0.1.0: no lint']])
  expect((await ws.tpkg('cargo check --message-format json', level('deny'))).stdout).toContain('idle')
  expect(await ws.fails('check', 2, level('never'))).toContain('`build.warnings` cannot be "never"')

  // The library is taken over from the last build here, with its warning.
  ws.write({ 'src/main.rs': MAIN })
  expect(await ws.fails('cargo check', 101, level('deny'))).toMatch(/denied.*\n.*`near`/)
  ws.write({ 'near/src/lib.rs': '' })
  await ws.tpkg('cargo check', level('deny'))
})

test('a denied warning keeps a plain package from being run, installed or documented, from Cargo 1.97 on', async () => {
  const ws = sandbox({
    ...cargoOf(96),
    'src/app/main.rs': `fn dead() {}\n${prints(1)}`,
    'src/text/lib.rs': '/// [nowhere]\npub fn f() {}\n',
    '.cargo/config.toml': '[build]\nwarnings = "deny"\n',
  })
  expect((await ws.tpkg('run app')).stdout).toBe('1\n')
  ws.write(cargoOf(101))
  expect(await ws.try('run app')).toMatchObject({ code: 65, stdout: '', compiled: [] })
  await ws.fails('install --debug --keep-going app')
  expect(ws.exists(ws.bin('app'))).toBe(false)
  for (let i = 0; i < 2; i++) expect(await ws.fails('doc text')).toMatch(/nowhere[^]*warnings are denied/)
})

test('unused dependencies are found by rustc, and judged by the lint and by build.warnings', async () => {
  const paths = ['idle', 'used', 'below'].map((name) => `${name} = { path = "${name}" }`).join('\n')
  const app = (rest = '') =>
    manifest('app', `[dependencies]\n${paths}\nre-named = { package = "other", path = "other" }\n${rest}`)
  const ws = sandbox({
    ...cargoOf(100),
    'Cargo.toml': app(),
    'src/lib.rs': '',
    'src/main.rs': `use used as _;\n${MAIN}`,
    ...library('idle'),
    ...library('other'),
    ...library('used', '[dependencies]\nbelow = { path = "../below" }'),
    ...library('below'),
  })
  const unused = ['idle', 're-named'].map((name) => `unused dependency \`${name}\` in \`[dependencies]\``)
  for (let i = 0; i < 2; i++) expect(warningsIn(await ws.tpkg('cargo check'))).toEqual(unused)
  expect(warningsIn(await ws.tpkg('cargo check --lib'))).toEqual([])
  expect(await ws.tpkg('cargo check', level('allow'))).toMatchObject({
    compiled: [],
    stderr: expect.not.stringContaining('unused'),
  })
  expect(await ws.try('cargo check', level('deny'))).toMatchObject({ code: 101, compiled: [] })

  ws.write({ 'Cargo.toml': app('[lints.cargo]\nunused_dependencies = "deny"') })
  expect(await ws.fails('cargo check', 101)).not.toContain('handing over')
  expect(await ws.fails('check')).toContain(unused[0])
  ws.write({ 'src/lib.rs': 'use {idle as _, re_named as _};\n' })
  await ws.tpkg('check')
})

test.each([
  [{}, undefined, 'warn'],
  [{ style: 'allow' }, undefined, 'allow'],
  [{ default: 'deny', style: 'allow' }, undefined, 'deny'],
  [{ default: { level: 'deny', priority: -1 }, unused_dependencies: 'allow' }, undefined, 'allow'],
  [{ style: 'forbid', unused_dependencies: { level: 'allow', priority: 1 } }, '1.79', 'forbid'],
  [{ unused_dependencies: 'deny' }, '1.78', 'allow'],
])('[lints.cargo] %j with rust-version %s sets unused_dependencies to %s', (cargo, rustVersion, expected) => {
  const lints = { cargo }
  expect(unusedDependenciesLevel({ lints }, {}, rustVersion)).toBe(expected)
  expect(unusedDependenciesLevel({ lints: { workspace: true } }, { workspace: { lints } }, rustVersion)).toBe(expected)
})

test.skipIf(!process.env.NEW_RUST)("Cargo's lints of a manifest are shown, hidden and denied", async () => {
  const ws = sandbox({
    '../tools/cargo': `#!/bin/sh\nexec ${process.env.NEW_RUST}/bin/cargo "$@"\n`,
    'Cargo.toml': manifest('app'),
    'src/bin/Odd_name.rs': `#![allow(non_snake_case)]\n${MAIN}`,
  })
  expect(warningsIn(await ws.tpkg('check', level('allow')))).toEqual([])
  expect(warningsIn(await ws.tpkg('check'))).toEqual([expect.stringContaining('kebab-case')])
  expect(await ws.fails('check', 65, level('deny'))).toMatch(/kebab-case[^]*warnings are denied/)
  ws.write({ 'Cargo.toml': manifest('app', '[lints.cargo]\nnon_kebab_case_bins = "deny"') })
  for (const command of ['check', 'install']) expect(await ws.fails(command)).toContain('kebab-case')
  await ws.tpkg('info')
})

test('what Cargo says of a plan is said in both forms, and again from a snapshot', async () => {
  const required = '[[test]]\nname = "long"\nrequired-features = ["slwo", "b/none", "ghost/x"]\n[features]\nslow = []'
  const ws = sandbox({
    'Cargo.toml': `[workspace]\nmembers = ["a", "b"]\nexclude = ["spare"]\n[patch.crates-io]\nspare = { path = "spare" }\n`,
    ...library('a', `[dependencies]\nb = { path = "../b" }\n[profile.dev]\n${required}`),
    ...library('b', '[lib]\ncrate-type = ["staticlib"]'),
    ...library('spare'),
    'a/tests/long.rs': '',
  })
  const ofManifests = ['profiles for the non root', 'virtual workspace defaulting', /patch `spare/i]
  const expectWarnings = async (line: string, expected: (string | RegExp)[], env = {}) =>
    expect(warningsIn(await ws.tpkg(line, { env })), line).toEqual(
      [...ofManifests, ...expected].map((it) => expect.stringMatching(it)),
    )
  const line = 'check --workspace --exclude c --all-targets'
  const expected = [
    '`RUST_FLAGS` is ignored',
    '`a` has no feature `slwo`',
    '`b` has no feature `none`',
    'no dependency `ghost`',
    '`--exclude c` names no member',
    '`b` provides no linkable target',
  ]
  for (const form of [line, line]) await expectWarnings(form, expected, { RUST_FLAGS: '-O' })
  const asCargo = [
    'ignoring .* `RUST_FLAGS`',
    'invalid feature `slwo`',
    'invalid feature `b/none`',
    'invalid feature `ghost/x`',
    'excluded package.* `c`',
    'the package `b` provides',
  ]
  await expectWarnings(`cargo ${line}`, asCargo, { RUST_FLAGS: '-O' })
  await expectWarnings('check --bins --examples', ['no target matches `--bins`, `--examples`'])
  expect(await ws.fails('test --doc -p b')).toContain('its `crate-type` is only `staticlib`')
  expect(await ws.fails('check --test lo*')).toContain('requires the features')
  expect(await ws.fails('check --workspace --exclude *')).toContain('no package to compile')
})

test('files and pages of one name are reported', async () => {
  const member = (name: string) => ({
    ...library(name, '[lib]\nname = "same"\ndoc = false'),
    [`${name}/examples/demo.rs`]: MAIN,
  })
  const ws = sandbox({
    'Cargo.toml': '[workspace]\nmembers = ["*"]\nexclude = ["target"]\nresolver = "2"\n',
    ...member('a'),
    ...member('b'),
    ...library('tool'),
    'a/src/bin/tool.rs': MAIN,
    'b/src/bin/tool.rs': MAIN,
  })
  const collisions = (...paths: string[]) => paths.map((path) => `output filename collision at ${path}`)
  expect(warningsIn(await ws.tpkg('cargo build -j1 -p a -p b --lib --bins --examples')).sort()).toEqual(
    collisions(...[`examples/demo${EXE}`, 'libsame.rlib', `tool${EXE}`].map((file) => ws.path(`target/debug/${file}`))),
  )
  expect(warningsIn(await ws.tpkg('doc -p a -p tool'))).toEqual(collisions('doc/tool/index.html'))
})

test('install gives the warnings and refusals of its manifest, and a build those of [replace] too', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', 'bogus = 1\n[replace]\n"spare:0.1.0" = { path = "spare" }'),
    'src/main.rs': MAIN,
    ...library('spare'),
  })
  expect((await ws.tpkg('install --debug')).stderr).toContain('unused manifest key: package.bogus')
  const hushed = { env: { CARGO_TERM_QUIET: 'true' } }
  expect((await ws.tpkg('build', hushed)).stderr).toMatch(/package\.bogus[^]*package replacement is not used/)

  ws.write({ ...cargoOf(97), 'Cargo.toml': manifest('app', '[[bench]]\nname = "gone"') })
  expect(await ws.fails('build')).toContain("can't find `gone` bench")
  await ws.tpkg('install --debug')
  ws.write(cargoOf(101))
  expect(await ws.fails('install --debug')).toContain("can't find `gone` bench")
})

test("a fetched script's warnings are shown when its crate or the script fails, and future errors always", async () => {
  const ws = sandbox({ 'src/lib.rs': '' })
  const check = (name: string) => {
    ws.write({ 'Cargo.toml': manifest('app', `[dependencies]\n${name} = "1"`) })
    return ws.try('check')
  }
  const warns = says('cargo:warning=get the headers')
  ws.publish('dated', '1.0.0', {
    'build.rs': warns,
    'src/lib.rs': 'macro_rules! one { () => { 1; } }\npub fn f() -> i32 { one!() }\n',
  })
  ws.publish('broken', '1.0.0', { 'build.rs': warns, 'src/lib.rs': 'compile_error!("no bindings");' })
  ws.publish('stuck', '1.0.0', { 'build.rs': warns.replace('; }', '; panic!() }'), 'src/lib.rs': '' })

  const dated = await check('dated')
  expect(warningsIn(dated)).toEqual([expect.stringContaining('a future version of Rust will reject')])
  expect(dated.stderr).toContain('dated v1.0.0: `semicolon_in_expressions_from_macros`')
  ws.write({ 'src/lib.rs': '\n' })
  expect(await ws.tpkg('check')).toMatchObject({ compiled: ['app'], stderr: expect.stringContaining('dated v1.0.0: ') })
  const never = { env: { CARGO_FUTURE_INCOMPAT_REPORT_FREQUENCY: 'never' } }
  expect(warningsIn(await ws.tpkg('check', never))).toEqual([])
  for (const name of ['broken', 'stuck'])
    expect(warningsIn(await check(name))).toEqual([`${name}@1.0.0: get the headers`])
})

test("tpkg's own commands hold a script to what Cargo allows", async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app'),
    'src/main.rs': MAIN,
    'build.rs': 'fn main() { println!("{}", std::env::var("SAY").unwrap()) }\n',
  })
  const saying = (SAY: string, more = {}) => ({ env: { SAY, ...more } })
  expect(await ws.fails('check', 65, saying('cargo::rustc-link-arg-bin=ap=-s'))).toContain('`bin=ap` target')
  expect(await ws.fails('check', 65, saying('cargo::rustc-link-arg-tests=-s'))).toContain('`test` target')
  const bootstrap = 'cargo::rustc-env=RUSTC_BOOTSTRAP=1'
  expect(await ws.fails('check', 65, saying(bootstrap))).toContain('cannot set RUSTC_BOOTSTRAP')
  const lenient = saying(`${bootstrap}\ncargo::rustc-link-arg-cdylib=-s`, { RUSTC_BOOTSTRAP: '1' })
  expect(warningsIn(await ws.tpkg('check', lenient))).toEqual([
    expect.stringContaining('RUSTC_BOOTSTRAP'),
    expect.stringContaining('`cdylib`'),
  ])
})

test("tpkg's own commands refuse the selections and crate types that Cargo refuses", async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[lib]\ncrate-type = ["cdylib"]\n[dependencies]\ndep = { path = "dep" }'),
    'src/lib.rs': '',
    ...library('dep', '[dev-dependencies]\nhelper = { path = "../helper" }'),
    ...library('helper'),
  })
  expect(await ws.fails('check -p dep --all-features', 2)).toContain('outside the workspace')
  expect(await ws.fails('test -p dep', 2)).toContain('cannot be tested')
  expect(await ws.fails('check --workspace -p dep')).toContain('has no package `dep`')
  if (process.platform !== 'linux') return
  const env = { RUSTFLAGS: '-Ctarget-feature=+crt-static' }
  expect(await ws.fails('build', 65, { env })).toContain('does not support `cdylib`')
})

test('two packages that link one library are refused, though the index does not tell Cargo of it', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[dependencies]\none = "1"\ntwo = "1"'),
    'src/lib.rs': '',
    '../tools/cargo': `#!/bin/sh\n${SYSROOT}/bin/cargo "$@" | sed 's/"links":"two"/"links":"one"/'\n`,
  })
  for (const name of ['one', 'two'])
    ws.publish(name, '1.0.0', { 'src/lib.rs': '', 'build.rs': MAIN }, `links = "${name}"`)
  expect(await ws.fails('check')).toMatch(/two packages link the native library `one`\n {2}one v1.0.0\n {2}two v1.0.0/)
})
