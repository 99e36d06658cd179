// What one command has compiled or run is not done again by the next.
import { mkdirSync, statSync } from 'node:fs'
import { expect, test } from 'vitest'
import { MACRO, project } from '../support/kinds'
import { manifest, prints, returns, sandbox } from '../support/sandbox'

test('check, clippy and doc use the libraries that a build compiled, and a macro shares its dependency with a check', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[dependencies]\nboth = "1"\nupper = "1"\nmac = "1"'),
    'src/main.rs': prints('both::value() + upper::value() + mac::one!()'),
  })
  ws.publish('both', '1.0.0', { 'src/lib.rs': returns(1) })
  ws.publish('upper', '1.0.0', { 'src/lib.rs': returns('both::value()') }, '[dependencies]\nboth = "1"')
  const macro =
    'use proc_macro::TokenStream;\n#[proc_macro] pub fn one(_: TokenStream) -> TokenStream { both::value().to_string().parse().unwrap() }'
  ws.publish('mac', '1.0.0', { 'src/lib.rs': macro }, '[lib]\nproc-macro = true\n[dependencies]\nboth = "1"')
  const compiled = async (command: string, cache: string) =>
    (await ws.tpkg(command, { env: { TPKG_CACHE_DIR: ws.path('..', cache) } })).compiled

  expect(await compiled('check', 'first')).toEqual(['app', 'both', 'mac', 'upper'])
  expect(await compiled('build', 'first')).toEqual(['app', 'upper'])
  expect(await compiled('check --explain', 'first')).toEqual([])

  await compiled('build', 'second')
  expect(await compiled('check', 'second')).toEqual(['app'])
  expect(await compiled('doc --no-deps', 'second')).toEqual([])
  const { units } = await ws.json('clippy', { env: { TPKG_CACHE_DIR: ws.path('../second') } })
  expect(units.filter((it) => it.status === 'compiled').map((it) => it.package)).toEqual(['app'])
})

test('`test --cached` runs a suite again only when it failed, or something that it read has changed', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app'),
    'src/lib.rs': `/// \`\`\`\n/// assert_eq!(std::fs::read_to_string("doc.txt").unwrap(), "yes");\n/// \`\`\`\npub fn f() {}
      #[test] fn reads() { assert_eq!(std::fs::read_to_string("data.txt").unwrap(), "yes"); assert!(std::env::var("BROKEN").is_err()) }`,
    'tests/socket.rs': '#[test] fn listens() { std::net::TcpListener::bind("127.0.0.1:0").unwrap(); }',
    'tests/program.rs':
      '#[test] fn starts() { assert_eq!(std::process::Command::new(env!("CARGO_BIN_EXE_app")).output().unwrap().stdout, b"1\\n") }',
    'src/main.rs': prints(1),
    'data.txt': 'yes',
    'doc.txt': 'yes',
  })
  const ran = async (flags = '--cached', env = {}) => {
    const { runs } = JSON.parse((await ws.try(`--json test --no-fail-fast ${flags}`, { env })).stdout)
    return runs.filter((it) => !it.cached).map((it) => `${it.kind} ${it.name}${it.exitCode ? '!' : ''}`)
  }
  const all = ['lib app', 'bin app', 'test program', 'test socket', 'doc app']

  expect(await ran()).toEqual(all)
  expect(await ran('', { TPKG_TEST_CACHE: '1' })).toEqual(['test socket'])
  expect(await ran('--cached', { BROKEN: '1' })).toEqual(['lib app!', 'test socket'])
  ws.write({ 'data.txt': 'no', 'doc.txt': 'no', 'src/main.rs': prints(2) })
  expect(await ran()).toEqual(['lib app!', 'test program!', 'test socket', 'doc app!'])
  expect(await ran()).toEqual(['lib app!', 'test program!', 'test socket', 'doc app!'])
  ws.write({ 'data.txt': 'yes', 'doc.txt': 'yes', 'src/main.rs': prints(1) })
  const { stdout, stderr } = await ws.tpkg('test --cached --lib')
  expect([stdout, stderr]).toEqual([
    expect.stringContaining('test reads ... ok'),
    expect.stringMatching(/^ +Cached unittests src\/lib\.rs/m),
  ])
  expect(await ran('--cached --lib -- reads')).toEqual(['lib app'])
  expect(await ran('')).toEqual(all)
})

test('the pass of a test that starts a shell depends on every variable, and is shown again each time', async () => {
  const shell = 'std::process::Command::new("sh").args(["-c", "test -z \\"$BROKEN\\""]).status().unwrap().success()'
  const ws = sandbox({ 'lib.rs': `#[test] fn asks() { assert!(${shell}) }` })
  const ran = async (env = {}) => {
    const { code, stdout, stderr } = await ws.try('test --cached', { env: { TPKG_TEST_LOG: undefined, ...env } })
    return [code, stdout.includes('test asks ...'), stderr.includes('Cached')]
  }
  expect([await ran(), await ran(), await ran()]).toEqual([
    [0, true, false],
    [0, true, true],
    [0, true, true],
  ])
  expect(await ran({ BROKEN: '1' })).toEqual([101, true, false])
})

test('a test run is never answered from a snapshot, though `test --no-run` says the same each time', async () => {
  const ws = sandbox({ 'lib.rs': '#[test] fn passes() {}' })
  const lines = async () => (await ws.tpkg('test --no-run')).stderr.match(/Executable.*/g)
  expect([await lines(), await lines(), await lines()]).toEqual(
    Array(3).fill([expect.stringContaining('unittests lib.rs')]),
  )
  for (let run = 0; run < 2; run++) expect((await ws.tpkg('test')).stdout).toContain('1 passed')
})

test('few of the results of a long series of edits are kept, but the first, the latest and the revisited are', async () => {
  const large = (n: number) =>
    `static DATA: [u8; 12 << 20] = [${n + 1}; 12 << 20];\n${prints('std::hint::black_box(&DATA)[0]')}`
  const ws = sandbox()
  const compiled = async (n: number) => (ws.write({ 'main.rs': large(n) }), (await ws.tpkg('build')).compiled.length)
  for (const n of [0, 1, 2, 3, 2, 4, 5, 6, 7]) await compiled(n)
  expect((await ws.json('cache stats')).outputsSize).toBeLessThan(105 << 20)
  expect([await compiled(6), await compiled(0), await compiled(2), await compiled(1)]).toEqual([0, 0, 0, 1])
})

test("a program keeps its incremental state although rustc has read its library's sources", async () => {
  const ws = sandbox({
    'lib.rs':
      '#[must_use] pub struct Kept;\npub fn make<T: std::fmt::Debug>(it: T) -> Kept { println!("{it:?}"); Kept }',
    'main.rs': 'fn main() { ws::make(1); }',
  })
  await ws.tpkg('build')
  expect(ws.list('../cache/v1/incremental')).toHaveLength(2)
})

test('the next library starts while rustc cleans up after the last, also with one job', async () => {
  // Each rustc waits at its exit until both have expanded the macro, and then says how many did.
  const lingers = MACRO(`{
    unsafe extern "C" { fn atexit(then: extern "C" fn()) -> i32; }
    extern "C" fn linger() {
      let count = || std::fs::read_dir(env!("MEETING")).unwrap().count();
      for _ in 0..2000 { if count() < 2 { std::thread::sleep(std::time::Duration::from_millis(10)) } }
      println!("met {}", count());
    }
    std::fs::write(format!("{}/{}", env!("MEETING"), std::process::id()), "").unwrap();
    unsafe { atexit(linger) }.to_string()
  }`)
  const user = 'pub const IT: &str = mac::m!();'
  const { ws } = project('plain', prints(0), { mac: lingers, dep: user, files: { '../other/lib.rs': user } })
  mkdirSync(ws.path('meeting'))
  const env = { MEETING: ws.path('meeting') }
  const { stderr } = await ws.tpkg('build dep other -j1', { cwd: 'one', env })
  expect(stderr.match(/met \d/g)).toEqual(['met 2', 'met 2'])
})

test('a program is stored as a shim leaves it, and as the compiler itself does', async () => {
  const ws = sandbox({ 'src/app/main.rs': prints(1) }).withShim()
  const replace =
    'sleep 0.3; for arg; do [ "$previous" = --out-dir ] && out=$arg; previous=$arg; done; strip "$out"/app-????????????????'
  const sizes: number[] = []
  for (const env of [{ RUSTC: ws.env.REAL_RUSTC }, { AFTER_RUSTC: replace }]) {
    await ws.tpkg('build', { env })
    await ws.tpkg('clean')
    expect(await ws.tpkg('run app', { env })).toMatchObject({
      stdout: '1\n',
      stderr: expect.stringContaining('1 restored'),
    })
    sizes.push(statSync(ws.built('app/app')).size)
  }
  expect(sizes[1]).toBeLessThan(sizes[0] / 2)
})
