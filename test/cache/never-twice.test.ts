import { utimesSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { KINDS, MACRO, project } from '../support/kinds'
import { manifest, prints, returns, sandbox, script, until } from '../support/sandbox'

const NOTHING = { compiled: [], ran: [] }
const GENERATES = 'std::fs::write(out.join("x.rs"), "fn made() -> u8 { 7 }").unwrap();'

describe.each(KINDS)('%s', (kind) => {
  test('touching, undoing, switching branches and cleaning compile nothing, and warnings are shown again', async () => {
    const main = (value: string) => `fn unused() {}\n${prints(value)}`
    const { ws, at, run, edit } = project(kind, main('dep::value()'), {
      dep: returns(1),
      files: { '../../.gitignore': 'build' },
    })
    const unchanged = { ...NOTHING, out: '1', stderr: expect.stringContaining('function `unused` is never used') }
    const git = (...args: string[]) => ws.exec('git', args, { cwd: 'one' })
    await run()
    ws.commit('./one', {})
    utimesSync(ws.path(at('main.rs')), new Date(), new Date())
    expect(await run()).toMatchObject(unchanged)
    git('checkout', '-qb', 'other')
    edit('../dep/lib.rs', returns(2))
    ws.commit('./one', {})
    expect((await run()).out).toBe('2')
    git('checkout', '-q', 'main')
    expect(await run()).toMatchObject(unchanged)
    await ws.tpkg('clean', { cwd: 'one' })
    expect(await run()).toMatchObject({
      ...unchanged,
      stderr: expect.stringMatching(/unused[^]*0 compiled, [12] restored/),
    })
  })

  test('a second checkout compiles nothing, and the files that it names open there', async () => {
    const main = `include!(concat!(env!("OUT_DIR"), "/x.rs"));
      fn main() { println!("{} {} {} {}", made(), mac::m!(), include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/data")), dep::place()); }`
    const { ws, run, edit } = project(kind, main, {
      dep: "pub fn place() -> &'static str { file!() }",
      mac: MACRO('1'),
      script: GENERATES,
      files: { data: 'd' },
    })
    await run()
    ws.copy('one', 'deeper/two')
    edit('../dep', null)
    expect(await run({ cwd: 'deeper/two' })).toMatchObject({ compiled: [], ran: ['app'], out: '7 1 d src/dep/lib.rs' })
    ws.write({ 'deeper/two/src/app/data': 'e' })
    expect(await run({ cwd: 'deeper/two' })).toMatchObject({ compiled: ['app'], out: '7 1 e src/dep/lib.rs' })
  })

  test('a script that writes the same again compiles nothing, and one that watches an absent file waits for it', async () => {
    const { run, edit } = project(kind, `include!(concat!(env!("OUT_DIR"), "/x.rs"));\n${prints('env!("OUT_DIR")')}`, {
      script: `println!("cargo:rerun-if-changed=absent"); ${GENERATES}`,
    })
    await run()
    expect(await run({}, '--offline')).toMatchObject(NOTHING)
    edit('absent', '')
    expect(await run()).toMatchObject({ compiled: [], ran: ['app'], why: ['file src/app/absent appeared'] })
  })

  test('an editor and a shell that alternate keep both results', async () => {
    const { run } = project(kind, prints('format!("{} {}", env!("SEEN"), cfg!(x))'), {
      script: 'println!("cargo:rerun-if-env-changed=MODE\\ncargo:rustc-env=SEEN={:?}", std::env::var("MODE").ok());',
    })
    const [editor, shell] = [() => run({ env: { MODE: 'e' } }, '-c x'), () => run()]
    await editor()
    await shell()
    expect([await editor(), await shell()]).toMatchObject([
      { ...NOTHING, out: 'Some("e") true' },
      { ...NOTHING, out: 'None false' },
    ])
  })

  test('two builds that need one unit share it, and unrelated work does not wait', async () => {
    const { ws, run } = project(kind, prints(1))
    ws.withShim()
    ws.copy('one', 'two')
    ws.write({ 'other/main.rs': prints(2) })
    const first = ws.start('build app', {
      cwd: 'one',
      env: { BEFORE_RUSTC: 'until [ -e "$HOME/go" ]; do sleep 0.02; done' },
    })
    await until(() => first.logged('compiled').length)
    const second = run({ cwd: 'two' })
    expect((await ws.tpkg('run', { cwd: 'other' })).stdout).toBe('2\n')
    ws.write({ '../home/go': '' })
    expect([await first.done, await second]).toMatchObject([
      { code: 0, compiled: ['app'] },
      { out: '1', compiled: [] },
    ])
  })
})

test("a path in Cargo's [env] table ties only the crates that read it", async () => {
  const ws = sandbox({
    'one/Cargo.toml': manifest('app', '[dependencies]\ndep = "1"\nreader = "1"'),
    'one/src/main.rs': prints('reader::TOP'),
    'one/.cargo/config.toml': '[env]\nTOP = { value = "", relative = true }',
  })
  ws.publish('dep', '1.0.0', { 'src/lib.rs': '', 'build.rs': script('') })
  ws.publish('reader', '1.0.0', { 'src/lib.rs': 'pub const TOP: &str = env!("TOP");' })
  await ws.tpkg('build', { cwd: 'one' })
  ws.copy('one', 'two')
  expect(await ws.tpkg('run', { cwd: 'two' })).toMatchObject({
    stdout: `${ws.path('two')}/\n`,
    compiled: ['app', 'reader'],
    ran: [],
  })
})

test('one program of many is edited; features alternate; a dependency serves every project', async () => {
  const member = (name: string) => ({
    [`${name}/Cargo.toml`]: manifest(name, '[dependencies]\ndep = "1"\n[features]\nx = []'),
    [`${name}/src/main.rs`]: 'fn main() { dep::fail() }',
  })
  const ws = sandbox({
    'Cargo.toml': '[workspace]\nmembers = ["a", "b"]\nexclude = ["c"]',
    ...member('a'),
    ...member('b'),
    ...member('c'),
  })
  ws.publish('dep', '1.0.0', { 'src/lib.rs': 'pub fn fail() { panic!() }' })
  await ws.tpkg('build')
  ws.write({ 'a/src/main.rs': prints(1) })
  expect((await ws.tpkg('build')).compiled).toEqual(['a'])
  await ws.tpkg('build -F x')
  for (const command of ['build', 'build -F x', 'build -p b']) expect((await ws.tpkg(command)).compiled).toEqual([])

  const { compiled, stderr } = await ws.try('run', { cwd: 'c' })
  expect(compiled).toEqual(['c'])
  expect(ws.read(`c/${/panicked at (.*?):/.exec(stderr)![1]}`)).toContain('panic!()')
})
