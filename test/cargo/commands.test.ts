// What rustc and scripts are given must be what Cargo gives them.
import { readdirSync } from 'node:fs'
import { expect, test } from 'vitest'
import { os } from '../../src/os'
import { manifest, prints, returns, sandbox, TRIPLE, type Sandbox } from '../support/sandbox'

/** Writes down each compilation's arguments and variables. */
const RECORD = '{ printf "%s\\n" "$@"; echo ---; env; } > "$RECORDS/$$"'
const PLACES =
  /^(--(out-dir|error-format|json|remap-path-prefix|emit)|-C(metadata|extra-filename|incremental|link-arg=-Wl,--dependency-file)|-Ldependency)|\.rs$/

function recorded(ws: Sandbox, dir: string) {
  const described = readdirSync(ws.path(dir)).map((name) => {
    const [args, env] = ws.read(`${dir}/${name}`).split('\n---\n')
    const flags = args
      .replace(/^(-[CLl])\n/gm, '$1')
      .replace(/^(--(?!test$)[a-z-]+)\n/gm, '$1=')
      .split('\n')
      .filter((it) => !PLACES.test(it))
    // Cargo gives link arguments also to libraries, which link nothing.
    const links = !flags.includes('--crate-type=lib')
    const variables = env.split('\n').filter((it) => /^(CARGO_(PKG|MANIFEST|CRATE|BIN_NAME|PRIMARY)|FROM_)/.test(it))
    const lints = flags.filter((it) => /^--(allow|warn|deny|forbid)/.test(it))
    return [
      ...flags
        .filter((it) => links || !it.startsWith('-Clink-arg'))
        .map((it) => it.replace(/^(--extern=\w+)=.*/, '$1')),
      ...variables,
      `in order: ${lints}`,
    ].sort()
  })
  return described.sort((a, b) => a.join().localeCompare(b.join()))
}

let round = 0
async function compare(ws: Sandbox, command: string, more = {}, cwd = '.') {
  ws.withShim()
  const [theirs, ours] = ['cargo', 'tpkg'].map((tool) => ws.path(`../${tool}-${round++}`))
  ws.write({ [`${theirs}/0`]: '\n---\n', [`${ours}/0`]: '\n---\n' })
  ws.exec('cargo', command.split(' '), {
    cwd,
    env: { ...more, BEFORE_RUSTC: RECORD, RECORDS: theirs, CARGO_TARGET_DIR: `${theirs}-target` },
  })
  await ws.tpkg(`${command} --rebuild-all`, { cwd, env: { ...more, BEFORE_RUSTC: RECORD, RECORDS: ours } })
  expect(recorded(ws, ours), command).toEqual(recorded(ws, theirs))
}

const NOTHING = 'fn main() {}'

test('arguments and variables: lints, renames, macros, scripts, link arguments and harnesses', async () => {
  const directives = [
    'rustc-cfg=scripted',
    'rustc-check-cfg=cfg(scripted)',
    'rustc-env=FROM_SCRIPT=a=b',
    'rustc-link-lib=m',
    'rustc-flags=-l dl -L /usr/lib',
  ]
    .concat([
      'rustc-link-arg=-Wl,-O1',
      'rustc-link-arg-bins=-Wl,-z,now',
      'rustc-link-arg-bin=app=-Wl,-z,relro',
      'rustc-link-arg-tests=-Wl,-O2',
    ])
    .map((it) => `println!("cargo::${it}");`)
  const rest = `authors = ["A", "B"]\ndescription = "x y"\nrust-version = "1.80"\n[lints]\nworkspace = true
    [dependencies]\nother-name = { package = "dep", version = "1" }\nmac.path = "mac"\n[features]\nb = []\na = []\ndefault = ["b"]\n[[test]]\nname = "own"\nharness = false
    [workspace.lints.rust]\nunused = { level = "allow", priority = -1 }\ndead_code = "warn"\nunsafe_code = "forbid"
    unexpected_cfgs = { level = "warn", check-cfg = ["cfg(mine)"] }\n[workspace.lints.clippy]\nall = "deny"`
  const ws = sandbox({
    'Cargo.toml': manifest('app', rest, { version: '1.2.3-rc.1+x' }),
    'build.rs': `fn main() { ${directives.join('')} }`,
    'src/lib.rs': '',
    'src/main.rs': NOTHING,
    'tests/own.rs': NOTHING,
    'README.md': '',
    'mac/Cargo.toml': manifest('mac', '[lib]\nproc-macro = true'),
    'mac/src/lib.rs': '',
    '.cargo/config.toml':
      '[env]\nFROM_CONFIG = { value = "sub/dir", relative = true }\nFROM_SHELL = "loses"\nFROM_FORCE = { value = "wins", force = true }',
  })
  ws.publish(
    'dep',
    '1.0.0',
    { 'src/lib.rs': '', 'build.rs': 'fn main() { println!("cargo:rustc-link-search=native=/usr/share"); }' },
    '[lib]\nname = "dep_lib"',
  )
  await compare(ws, 'test --no-run', { FROM_SHELL: 'shell', FROM_FORCE: 'shell' })
})

test.each(['true', '"thin"', '"off"'])('lto = %s, with every crate type', async (lto) => {
  const ws = sandbox({
    'Cargo.toml': manifest(
      'app',
      `[dependencies]\ndep = "1"\nffi.path = "ffi"\n[profile.release]\nlto = ${lto}\nopt-level = 0`,
    ),
    'src/main.rs': prints('dep::value()'),
    'ffi/Cargo.toml': manifest('ffi', '[lib]\ncrate-type = ["rlib", "cdylib", "staticlib"]'),
    'ffi/src/lib.rs': '',
  })
  ws.publish('dep', '1.0.0', { 'src/lib.rs': returns(4) })
  await compare(ws, 'build --release')
  expect(ws.exec(ws.built('app/app', '.rust'))).toBe('4\n')
})

test('rustflags come from the first source that has any, and with --target the host gets none', async () => {
  const ws = sandbox({
    'p/Cargo.toml': manifest('app'),
    'p/src/lib.rs': '',
    'p/build.rs': NOTHING,
    '.cargo/config.toml': '[build]\nrustflags = ["--cfg", "far"]',
    'p/.cargo/config.toml': '[build]\nrustflags = ["--cfg", "near"]',
  })
  await compare(ws, 'check', {}, 'p')
  ws.write({
    '.cargo/config.toml': `[target.'cfg(unix)']\nrustflags = "--cfg by_cfg"\n[target.${TRIPLE}]\nrustflags = ["--cfg", "by_triple"]\n[build]\ntarget = "${TRIPLE}"`,
  })
  await compare(ws, 'check', {}, 'p')
  await compare(ws, 'check', { RUSTFLAGS: '--cfg plain' }, 'p')
  await compare(ws, 'check', { RUSTFLAGS: '--cfg plain', CARGO_ENCODED_RUSTFLAGS: '--cfg\x1fencoded="a b"' }, 'p')
})

test("a script's directory and variables", async () => {
  const dump = `fn main() { let mut all: Vec<_> = std::env::vars().map(|(k, v)| format!("{k}={v}")).collect(); all.sort();
    let up = std::path::Path::new(&std::env::var("OUT_DIR").unwrap()).ancestors().nth(3).unwrap().file_name().unwrap().to_owned();
    std::fs::write(std::env::var("DUMP").unwrap(), format!("{:?} {up:?}\\n{}", std::env::current_dir(), all.join("\\n"))).unwrap(); }`
  const ws = sandbox({
    'Cargo.toml': manifest(
      'app',
      'links = "mine"\n[dependencies]\nnear-sys = "1"\n[features]\ndefault = ["a-b"]\na-b = []\n[profile.release]\nopt-level = 1',
    ),
    'build.rs': dump,
    'src/lib.rs': '',
  })
  const says = (text: string) => ({ 'src/lib.rs': '', 'build.rs': `fn main() { println!("${text}"); }` })
  ws.publish(
    'near-sys',
    '1.0.0',
    says('cargo:old-key=1\\ncargo::metadata=new=2=3'),
    'links = "near-lib"\n[dependencies]\nfar-sys = "1"',
  )
  ws.publish('far-sys', '1.0.0', says('cargo:hidden=1'), 'links = "far"')
  const seen = (name: string) =>
    ws
      .read(name)
      .split('\n')
      .map((it) =>
        it.replace(RegExp(`^(OUT_DIR|${os.libraryPath.variable}|CARGO_MAKEFLAGS|DUMP|RUSTC|RUSTDOC)=.*`), '$1'),
      )
      // Cargo is run here without rustup's proxy, which would set the last two as tpkg does.
      .filter((it) => !/^(TPKG_TEST_LOG|CARGO_TARGET_DIR|SSL_|RUSTUP_|CARGO_HOME)/.test(it))

  for (const flags of [[], ['--release']]) {
    const env = { RUSTFLAGS: '--cfg extra="1"' }
    ws.exec('cargo', ['check', ...flags], {
      env: { ...env, DUMP: ws.path('../theirs'), CARGO_TARGET_DIR: '../target' },
    })
    await ws.tpkg(['check', ...flags], { env: { ...env, DUMP: ws.path('../ours') } })
    expect(seen('../ours')).toEqual(seen('../theirs'))
  }
})
