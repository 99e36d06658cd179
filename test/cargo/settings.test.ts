// Cargo's settings are read as the running Cargo reads them, and none is passed over in silence.
import { spawnSync } from 'node:child_process'
import fs from 'node:fs'
import { dirname, join } from 'node:path'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { TpkgError } from '../../src/base/errors'
import { CargoConfig, targetKeys } from '../../src/cargo/config'
import { Profiles } from '../../src/cargo/profiles'
import { entriesIn } from '../../src/cargo/settings/lookup'
import { CONFIG as SETTINGS } from '../../src/cargo/settings/table'
import { Reader } from '../../src/inputs/reader'
import {
  manifest,
  prints,
  RUST_MINOR,
  sandbox,
  script,
  SYSROOT,
  TRIPLE,
  type Env,
  type Sandbox,
} from '../support/sandbox'
import { asOnUnix, onLinux, onUnix } from '../support/systems'

const APP = { 'Cargo.toml': manifest('app'), 'src/main.rs': prints('cfg!(debug_assertions)') }
const CARGO = join(SYSROOT, 'bin/cargo')
const CONFIG = '.cargo/config.toml'
const handedOver = ({ stderr }: { stderr: string }) => /^note: handing over to Cargo: (.*)/m.exec(stderr)?.[1]
const warningsIn = ({ stderr }: { stderr: string }) => stderr.match(/^warning: .*/gm) ?? []

/** A Cargo that gives another version, and says nothing against a key with `novel` in it, as if it knew that key. */
function cargoOf(ws: Sandbox, minor: number): Env {
  const path = join(ws.top, `cargo-${minor}`, 'cargo')
  ws.write({
    [path]: `#!/bin/sh
[ "$1" = -V ] && echo 'cargo 1.${minor}.0' && exit
"${CARGO}" "$@" 2>"$0.$$"; code=$?
grep -v novel "$0.$$" >&2; exit $code\n`,
  })
  return { PATH: `${dirname(path)}:${ws.env.PATH}` }
}

async function configOf(ws: Sandbox, { minor = 100, env = {} as Env, config = [] as string[] } = {}) {
  const context = { cwd: ws.dir, reader: new Reader({ ...ws.env, ...env }), signal: undefined, emit: () => {} }
  return (await CargoConfig.load(context, { config })).readBy({ minor, nightly: false })
}

test('any arrangement of keys and values is read, or refused with a clear error', async () => {
  const ws = sandbox()
  const key = fc.constantFrom(
    ...'build target env profile dev package include linker runner lto path a __proto__'.split(' '),
  )
  const value = fc.constantFrom(
    '1',
    'true',
    '"x"',
    '""',
    '[]',
    '["x"]',
    '[{}]',
    '{}',
    '{ relative = true }',
    '1979-05-27',
  )
  const line = fc
    .tuple(fc.array(key, { minLength: 1, maxLength: 5 }), value)
    .map(([keys, it]) => `${keys.join('.')} = ${it}`)
  await fc.assert(
    fc.asyncProperty(line, line, async (inFile, typed) => {
      ws.write({ [CONFIG]: inFile })
      await configOf(ws, { config: [typed] })
        .then((config) => [new Profiles('dev', {}, config, {}), entriesIn(config.values, SETTINGS)])
        .catch((error) => expect(error).toBeInstanceOf(TpkgError))
    }),
    { seed: 7, numRuns: 300 },
  )
})

test('files, variables and `--config` come together as under Cargo', async () => {
  const ws = sandbox({
    '../.cargo/config.toml': '[build]\nrustflags = ["far"]\n[doc]\nbrowser = ["far"]',
    [CONFIG]: `include = ["more.toml", { path = "absent.toml", optional = true }]
[build]\nrustflags = ["near"]\nwarnings = "deny"\n[doc]\nbrowser = ["bin/near", "-x"]\n[resolver]\nlockfile-path = "locks/Cargo.lock"
[target.'cfg(unix)']\nrustdocflags = "doc"\n[target.thumbv8m.main-none-eabi]\nlinker = "bin/ld"`,
    '.cargo/more.toml': 'build.rustflags = ["included"]',
    'typed.toml': 'build.rustflags = ["typed"]',
  })
  fs.symlinkSync(ws.top, ws.path('../link'))
  const env = { CARGO_HOME: ws.path('../link/.cargo'), CARGO_BUILD_RUSTFLAGS: 'variable' }
  const config = await configOf(ws, { env, config: ['include=["typed.toml"]'] })
  expect(config.list('build', 'rustflags')).toEqual(['far', 'included', 'near', 'variable', 'typed'])
  expect(config.list('doc', 'browser')).toEqual([ws.path('bin/near'), '-x'])
  expect(config.get(...targetKeys('thumbv8m.main-none-eabi'), 'linker')).toBe(ws.path('bin/ld'))
  expect(config.get('resolver', 'lockfile-path')).toBe(ws.path('locks/Cargo.lock'))
  expect([config.get('build', 'warnings'), config.list('target', 'cfg(unix)', 'rustdocflags')]).toEqual([
    'deny',
    ['doc'],
  ])

  const old = await configOf(ws, { minor: 93, config: ['include=["absent.toml"]'] })
  expect(old.list('build', 'rustflags')).toEqual(['far', 'near'])
  expect([old.get('build', 'warnings'), old.list('target', 'cfg(unix)', 'rustdocflags')]).toEqual([undefined, []])
})

test("profiles follow Cargo's version, and variables reach their overrides", async () => {
  const ws = sandbox({ [CONFIG]: '[profile.dev.package.dep]\nopt-level = 1\n[profile.unused]\nlto = "true"' })
  const use = { name: 'dep', version: '1.0.0+x', member: true, local: true, forHost: false, unwind: false }
  const of = async (name: string, minor: number, env: Env, declared = {}) =>
    new Profiles(name, declared, await configOf(ws, { minor, env }), {}).of(use)
  const incremental = async (minor: number, env: Env) => (await of('dev', minor, env)).incremental

  expect(await incremental(98, { CI: 'true' })).toBe(true)
  for (const env of [{ CI: '' }, { TF_BUILD: '1' }, { CARGO_INCREMENTAL: 'true' }])
    expect(await incremental(99, env)).toBe(false)
  for (const env of [{ CARGO_INCREMENTAL: '1' }, { CARGO_BUILD_INCREMENTAL: 'true' }])
    expect(await incremental(99, { CI: 'true', ...env })).toBe(true)
  expect(await of('debug', 99, { CARGO_PROFILE_DEBUG_LTO: 'none' })).toMatchObject({
    root: 'debug',
    optLevel: '1',
    lto: 'off',
  })
  await expect(of('debug', 98, {})).rejects.toThrow('reserved')
  expect((await of('dev', 95, { CARGO_PROFILE_DEV_PACKAGE_DEP_OPT_LEVEL: '2' })).optLevel).toBe('2')
  expect((await of('release', 95, {}, { release: { package: { 'dep@1.0.0': { 'opt-level': 's' } } } })).optLevel).toBe(
    's',
  )
})

// Each is a file's text, and what the error names.
const REFUSED: [string, string, Env?][] = [
  ['include = ["absent.toml"]', 'absent.toml'],
  ['include = ["config.toml"]', 'cycle'],
  ['include = "more.toml"', 'array'],
  ['include = ["*.toml"]', 'pattern'],
  ['other.fraction = 1.5', 'other.fraction'],
  ['source.test.directory = []', 'source.test.directory'],
  ['build.rustflags = 1', 'build.rustflags'],
  ['env.A = 1', 'env.A'],
  ['env.CARGO_HOME = "x"', 'CARGO_HOME'],
  [`target.${TRIPLE}.linkr = "cc"`, 'linkr'],
  ['', 'CARGO_BUILD_INCREMENTAL', { CARGO_BUILD_INCREMENTAL: '1' }],
  ['profile.dev.package."*".lto = true', 'lto'],
  ['profile.release.build-override.panic = "abort"', 'panic'],
  ['profile.dev.package.a.package.b.debug = 1', 'override'],
  ['profile.dev.package."a b".debug = 1', 'a b'],
  ['profile.bench.opt-level = "3"', 'opt-level'],
  ['profile.dev.lto = "true"', 'lto'],
  ['profile.dev.trim-paths = true', 'trim-paths'],
  ['', 'CARGO_PROFILE_DEV_BUILD_OVERRIDE_RPATH', { CARGO_PROFILE_DEV_BUILD_OVERRIDE_RPATH: 'true' }],
]

test('a configuration that Cargo refuses is refused, also where no Cargo package would have it asked', async () => {
  const ws = sandbox({
    'src/plain/main.rs': prints(1),
    'app/Cargo.toml': manifest('app'),
    'app/src/main.rs': prints(1),
  })
  const cargo = (env?: Env) => spawnSync(CARGO, ['check'], { cwd: ws.path('app'), env: { ...ws.env, ...env } }).status
  for (const [text, named, env] of REFUSED.filter(([it]) => RUST_MINOR >= 94 || !it.startsWith('include'))) {
    ws.write({ [CONFIG]: text })
    expect(cargo(env), text).toBe(101)
    expect(await ws.fails('check plain', 65, { env }), text).toContain(named)
  }
  ws.write({ [CONFIG]: 'profile.tmp.inherits = "dev"' })
  expect(await ws.fails('check plain --profile tmp')).toContain('reserved')
  await ws.fails(['check', 'plain', '--config', 'build={jobs=1}'], 2)
})

test('what Cargo warns of is warned of once on every run, and needs no hand-over', async () => {
  const ws = sandbox({
    ...APP,
    'Cargo.toml': manifest(
      'app',
      `[target.'cfg(windows)'.dependencies]\nfar = "1"\n[profile.dev.package]\nfar.debug = 1\nfra.debug = 1`,
    ),
    [CONFIG]: '',
    '.cargo/config': `[build]\ntypo = 1\n[profile.dev]\ntypo = 1\npackage.elsewhere.debug = 1\n[profile.test]\npanic = "abort"
[unstable]\nbuild-std = ["core"]\n[other-tool]\nkey = 1`,
  })
  ws.publish('far', '1.0.0', { 'src/lib.rs': '' })
  const env = { CARGO_BUILD_TYPO: '1', CARGO_MAKE_TASK: 'x' }
  const beginnings = (result: { stderr: string }) =>
    warningsIn(result)
      .map((it) => it.split(';')[0])
      .sort()
  const expected = [
    ...new Set(
      beginnings(asOnUnix(spawnSync(CARGO, ['check'], { cwd: ws.dir, env: { ...ws.env, ...env }, encoding: 'utf8' }))),
    ),
  ]
  expect(expected).toHaveLength(5)
  for (const line of ['cargo check', 'cargo check', 'check']) {
    const result = await ws.tpkg(line, { env })
    expect([handedOver(result), beginnings(result)]).toEqual([undefined, expected])
  }
})

onUnix('a known setting that tpkg does not carry out is handed over, or warned of', async () => {
  const ws = sandbox({ ...APP, [CONFIG]: 'build.build-dir = "elsewhere"\nprofile.dev.split-debuginfo = "unpacked"' })
  expect(handedOver(await ws.tpkg('cargo check'))).toContain('`build.build-dir`')
  const env = { RUSTC_BOOTSTRAP: '1', CARGO_UNSTABLE_TRIM_PATHS: 'true', CARGO_PROFILE_DEV_TRIM_PATHS: 'all' }
  for (let run = 0; run < 2; run++)
    expect(warningsIn(await ws.tpkg('check', { env })).join()).toMatch(
      /build-dir.*UNSTABLE_TRIM_PATHS.*dev\.trim-paths.*unpacked/,
    )
})

test('under a newer Cargo it builds, and names just the settings that this Cargo knows and tpkg does not', async () => {
  const unused = 'typo = 1\n[dependencies]\n[profile.release]\nnovel = 1\n[package.metadata]\nnovel = 1'
  const ws = sandbox({
    ...APP,
    'Cargo.toml': manifest('app', unused),
    [CONFIG]: 'build.typo = 1\nbuild.sbom = true\nprofile.dev.typo = 1\nhttp.novel = 1\ndoc.novel = 1',
  })
  const others = { CARGO_LLVM_COV: '1', CARGO_PKG_NAME: 'outer', CARGO_TARGET_TMPDIR: '/', CARGO_BUILD_SBF_TOOLS: '1' }
  const env = { ...cargoOf(ws, 140), ...others }
  const quiet = await ws.tpkg('cargo check', { env })
  expect([handedOver(quiet), quiet.compiled]).toEqual([undefined, ['app']])
  expect(quiet.stderr).toMatch(/unused config key `build.typo`[^]*unused config key `profile.dev.typo`/)
  expect(handedOver(await ws.tpkg('cargo check', { env: { ...env, CARGO_BUILD_NOVEL_WAY: '1' } }))).toBe(
    'tpkg does not handle `CARGO_BUILD_NOVEL_WAY`',
  )

  ws.write({
    'Cargo.toml': manifest(
      'app',
      'novel = 1\n[profile.dev.build-override]\nnovel = 1\n[dependencies]\ndep = { path = "dep", novel = 1 }',
    ),
    'dep/Cargo.toml': manifest('dep', '[lib]\nnovel = 1'),
    'dep/src/lib.rs': '',
    'src/main.rs': `use dep as _;\n${prints(1)}`,
    [CONFIG]: null,
  })
  expect(handedOver(await ws.tpkg('cargo check', { env }))).toMatch(/`package\.novel` in `Cargo\.toml`/)
  ws.write({ [CONFIG]: 'build.novel = 1\nnovel.key = 1\nprofile.dev.novel = 1' })
  const own = warningsIn(await ws.tpkg('check', { env: { ...env, CARGO_PROFILE_DEV_NOVEL_WAY: '1' } }))
  expect(own.map((it) => /does not handle `(.*?)`/.exec(it)?.[1] ?? it).sort()).toEqual([
    'CARGO_PROFILE_DEV_NOVEL_WAY',
    'build.novel',
    'dependencies.dep.novel',
    'lib.novel',
    'novel',
    'package.novel',
    'profile.dev.build-override.novel',
    'profile.dev.novel',
  ])
})

test("`-m` and the profile of `install --debug` follow Cargo's version", async () => {
  const ws = sandbox({ ...APP, [CONFIG]: '[profile.debug]\ndebug-assertions = false' })
  expect(handedOver(await ws.try('cargo run -m Cargo.toml', { env: cargoOf(ws, 96) }))).toContain('`-m`')
  const result = await ws.tpkg('cargo run -m ../Cargo.toml', { cwd: 'src', env: cargoOf(ws, 97) })
  expect([handedOver(result), result.stdout]).toEqual([undefined, 'true\n'])
  for (const minor of [98, 99]) {
    await ws.tpkg('cargo install --debug --path . --root root', { env: cargoOf(ws, minor) })
    expect(ws.exec(ws.path('root/bin/app'))).toBe(`${minor < 99}\n`)
  }
})

test("the profile's directory is four above `OUT_DIR` from Cargo 1.100 on, and three above before", async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app'),
    'build.rs': script(`let depth = out.ancestors().position(|it| it.ends_with("debug")).unwrap();
      std::fs::write(out.ancestors().nth(depth).unwrap().join("asset"), depth.to_string()).unwrap();`),
    'src/main.rs': prints('std::fs::read_to_string(std::env::current_exe().unwrap().with_file_name("asset")).unwrap()'),
  })
  const env = cargoOf(ws, 100)
  expect((await ws.tpkg('cargo run', { env: cargoOf(ws, 99) })).stdout).toBe('3\n')
  for (const line of ['cargo run', 'run']) expect((await ws.tpkg(line, { env })).stdout).toBe('4\n')

  ws.write({ 'build.rs': script('std::fs::write(out.join("app.1"), "page").unwrap();') })
  const { stdout } = await ws.tpkg('cargo test --no-run --message-format=json --target-dir other', { env })
  expect(stdout).toMatch(/"executable":"[^"]*\/other\/debug\/build\/app\/[0-9a-f]{16}\/out\/app-[0-9a-f]{16}"/)
  expect(ws.list('other/debug/build/app').some((hash) => ws.exists(`other/debug/build/app/${hash}/out/app.1`))).toBe(
    true,
  )
})

test('`install` takes the default registry, and stays offline if the configuration says so', async () => {
  const ws = sandbox()
  const home = '../home/.cargo/config.toml'
  ws.write({ [home]: `registry.default = "absent"\nnet.offline = true\n${ws.read(home)}` })
  ws.publish('tool', '1.0.0', { 'src/main.rs': prints(1) })
  ws.commit('example.invalid/tool', { 'Cargo.toml': manifest('tool'), 'src/main.rs': prints(1) })
  expect(await ws.fails('cargo install tool', 101)).toContain('`absent`')
  expect(await ws.fails(`cargo install --git file://${ws.host('example.invalid/tool')}`, 101)).toContain('offline')
})

test("the warning of the configuration's old name follows the files", async () => {
  const ws = sandbox({ 'Cargo.toml': manifest('app'), 'src/lib.rs': '', '.cargo/config': '[build]' })
  const said = async () => (await ws.tpkg('cargo check')).stderr
  expect(await said()).toContain('deprecated')
  ws.write({ '.cargo/config.toml': '[build]' })
  expect(await said()).toContain('both')
  ws.exec('ln', ['-sf', 'config.toml', '.cargo/config'])
  expect(await said()).not.toContain('warning')
})

onLinux('a linker flavour that needs no C compiler gets none of the flags for one', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[profile.dev]\npanic = "abort"'),
    'src/main.rs': `#![no_std] #![no_main] #[no_mangle] pub extern "C" fn _start() -> ! { loop {} }
      #[panic_handler] fn stop(_: &core::panic::PanicInfo) -> ! { loop {} }`,
  })
  expect((await ws.tpkg('build', { env: { RUSTFLAGS: '-C linker-flavor=ld' } })).compiled).toEqual(['app'])
})
