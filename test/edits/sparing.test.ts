// An edit compiles what it can affect and no more. The packages are base <- mid <- app.
import { describe, expect, test } from 'vitest'
import { manifest, prints, sandbox, script, type Files } from '../support/sandbox'
import { serveCache } from '../support/server'

const MID = 'pub fn n() -> u32 { base::n() }\n'
const body = (text: unknown) => `pub fn n() -> u32 { ${text} }\n`

/** `mac` is a macro that `base` can use. */
function layers(kind: 'plain' | 'cargo', base: string, more: { mid?: string; mac?: string; files?: Files } = {}) {
  const { mid = MID, mac } = more
  const files: Files = { 'src/base/lib.rs': base, 'src/mid/lib.rs': mid, 'src/app/main.rs': prints('mid::n()') }
  if (mac) files['src/mac/lib.rs'] = `// tpkg: crate-type proc-macro\nuse proc_macro::TokenStream as T;\n${mac}`
  if (kind === 'cargo') {
    const library = '[lib]\npath = "lib.rs"\n[dependencies]\n'
    files['Cargo.toml'] = '[workspace]\nresolver = "2"\nmembers = ["src/*"]\n'
    files['src/base/Cargo.toml'] = manifest('base', library + (mac ? 'mac.path = "../mac"' : ''))
    if (mac) files['src/mac/Cargo.toml'] = manifest('mac', '[lib]\npath = "lib.rs"\nproc-macro = true')
    files['src/mid/Cargo.toml'] = manifest('mid', `${library}base.path = "../base"`)
    files['src/app/Cargo.toml'] = manifest(
      'app',
      '[[bin]]\nname = "app"\npath = "main.rs"\n[dependencies]\nmid.path = "../mid"',
    )
  }
  const ws = sandbox({ ...files, ...more.files })
  return Object.assign(ws, { edit: (text: string) => ws.write({ 'src/base/lib.rs': text }) })
}

describe.each([
  ['plain', 'check app', 'run app'],
  ['cargo', 'cargo clippy', 'cargo run'],
] as const)('%s packages', (kind, check, run) => {
  const env = { TPKG_EXPLAIN: '1' }

  test(`\`${check}\` spares the dependents of a body, also after an edit that fails`, async () => {
    const generic = (text: string) => `${body('id(1)')}pub fn id<T>(it: T) -> T { ${text} }\n`
    const ws = layers(kind, generic('it'))
    await ws.tpkg(check)
    ws.edit(generic('\n  let same = it;\n  (same,'))
    expect((await ws.try(check)).compiled).toEqual(['base'])
    ws.edit(generic('\n  let unused = 1;\n  it'))
    const { compiled, stderr } = await ws.tpkg(check, { env })
    expect(compiled).toEqual(['base'])
    expect(stderr).toMatch(/unused variable[^]*Spared mid, app, because the interface of base is the same/)

    ws.edit(`${generic('it')}pub struct New;\n`)
    const reached = await ws.tpkg(check, { env })
    expect(reached.compiled).toEqual(['app', 'base', 'mid'])
    expect(reached.stderr).toContain(
      'Not spared the dependents of base, because `struct New` at src/base/lib.rs:3 is new',
    )
  })

  test(`\`${run}\` compiles the edited library and links`, async () => {
    const ws = layers(kind, body(1))
    await ws.tpkg(run)
    ws.edit(`/// Documented.\n${body('\n(1..3).sum()')}`)
    const linked = await ws.tpkg(run, { env })
    expect(linked).toMatchObject({ stdout: '3\n', compiled: ['app', 'base'] })
    expect(linked.stderr).toContain('so it is only linked')

    // The program is compiled against the stand-in, and is only linked after that too.
    ws.write({ 'src/app/main.rs': prints('mid::n() * 10') })
    expect(await ws.tpkg(run)).toMatchObject({ stdout: '30\n', compiled: ['app'] })
    ws.edit(body(4))
    expect(await ws.tpkg(run)).toMatchObject({ stdout: '40\n', compiled: ['app', 'base'] })

    ws.copy('.', '../other')
    expect(await ws.tpkg(run, { cwd: '../other' })).toMatchObject({ stdout: '40\n', compiled: [] })
    ws.write({ '../other/src/base/lib.rs': body(5) })
    const first = await ws.tpkg(run, { cwd: '../other', env })
    expect(first).toMatchObject({ stdout: '50\n', stderr: expect.stringContaining('so it is only linked') })
    expect(await ws.tpkg(run, { env: { TPKG_RELINK: '0' } })).toMatchObject({
      stdout: '40\n',
      compiled: ['app', 'mid'],
    })
  })
})

test('a doc test links to an instance that only the earlier body made, and that runs the present code', async () => {
  const base = (n: number, makes: string) => `pub struct Noisy;
    impl Drop for Noisy { fn drop(&mut self) { DROPPED.store(${n}, std::sync::atomic::Ordering::SeqCst) } }
    pub static DROPPED: std::sync::atomic::AtomicU8 = std::sync::atomic::AtomicU8::new(0);
    pub fn n() -> u32 { ${makes} ${n} }`
  const docTest = `/// \`\`\`\n/// drop(vec![base::Noisy]);
/// assert_eq!(base::DROPPED.load(std::sync::atomic::Ordering::SeqCst) as u32, base::n());\n/// \`\`\`\n`
  const ws = layers('cargo', base(1, 'drop(vec![Noisy]);'), { mid: docTest + MID })
  await ws.tpkg('test -p mid')
  ws.edit(base(2, ''))
  const { stdout, stderr } = await ws.tpkg('test -p mid --explain')
  expect(stderr).toContain('Spared mid')
  expect(stdout).toMatch(/lib.rs - n .* ok/)
})

test("a doc test's error gives today's line in the edited file, once", async () => {
  const base = (lines: number) => `${body('\n'.repeat(lines) + 1)}pub fn takes(_: u8) {}\n`
  const ws = layers('cargo', base(0), { mid: `/// \`\`\`\n/// base::takes();\n/// \`\`\`\n${MID}` })
  await ws.try('test --doc -p mid')
  for (const [lines, flag] of [
    [2, ''],
    [3, '--parallel'],
  ] as const) {
    ws.edit(base(lines))
    const { stdout } = await ws.try(`test --doc -p mid ${flag}`)
    expect(stdout.match(/base\/lib.rs:\d+/g)).toEqual([`base/lib.rs:${lines + 2}`])
  }
})

test('a module above its crate is spared too', async () => {
  const ws = layers('cargo', '#[path = "../own.rs"] mod own; pub use own::n;', { files: { 'src/own.rs': body(1) } })
  await ws.tpkg('check')
  ws.write({ 'src/own.rs': body(2) })
  expect((await ws.tpkg('check')).compiled).toEqual(['base'])
})

test('derived code may move, unless the program can panic in it', async () => {
  const base = (lines: number, field: string) =>
    `${body('\n'.repeat(lines) + 1)}#[derive(Clone, Default)] pub struct Kept(pub ${field});`
  const mid = `pub fn n() -> u32 { let _ = base::Kept::default().clone(); base::n() }`
  const ws = layers('plain', base(0, 'u8'), { mid })
  ws.env.RUSTFLAGS = '--remap-path-prefix=src/base=/elsewhere'
  await ws.tpkg('build app')
  ws.edit(base(1, 'u8'))
  expect((await ws.tpkg('build app')).compiled).toEqual(['app', 'base'])

  ws.edit(base(1, 'std::cell::RefCell<u8>'))
  await ws.tpkg('build app')
  ws.edit(base(2, 'std::cell::RefCell<u8>'))
  const { compiled, stderr } = await ws.tpkg('build app --explain')
  expect(compiled).toContain('mid')
  expect(stderr).toContain('`app` may panic in derived code that has moved from src/base/lib.rs:3')
})

test("a dependent's diagnostic gives today's line in the edited file, once", async () => {
  const base = (lines: number) => `${body('\n'.repeat(lines) + 1)}pub fn takes(_: u8) {}\n`
  const ws = layers('plain', base(0))
  await ws.tpkg('check app')
  ws.edit(base(2))
  await ws.tpkg('check app')
  ws.write({ 'src/mid/lib.rs': `${MID}fn own() -> u8 { "" }` })
  expect((await ws.try('check app')).compiled).toEqual(['mid'])
  ws.write({ 'src/mid/lib.rs': `${MID}fn other() { base::takes() }` })
  expect((await ws.fails('check app')).match(/base\/lib.rs:\d+/g)).toEqual(['base/lib.rs:4'])
})

test('nothing that is made from a stand-in reaches the team cache or an install', async () => {
  const team = await serveCache()
  const ws = layers('plain', body(1))
  const results = () => [...team.stored.keys()].filter((path) => path.startsWith('/ac/')).length
  await ws.tpkg('build app', team)
  const before = results()
  ws.edit(body(2))
  expect((await ws.tpkg('build app', team)).compiled).toEqual(['app', 'base'])
  // Only the library's own result is new.
  expect(results()).toBe(before + 1)
  expect((await ws.tpkg('install app --debug')).compiled).toEqual(['app', 'mid'])
})

test('a library that a script runs is never spared', async () => {
  const files = {
    'src/mid/Cargo.toml': manifest(
      'mid',
      '[lib]\npath = "lib.rs"\n[dependencies]\nbase.path = "../base"\n[build-dependencies]\nbase.path = "../base"',
    ),
    'src/mid/build.rs': script('std::fs::write(out.join("n"), base::n().to_string()).unwrap();'),
  }
  const ws = layers('cargo', body(1), { mid: body('include!(concat!(env!("OUT_DIR"), "/n"))'), files })
  await ws.tpkg('run')
  ws.edit(body(2))
  const { stdout, stderr } = await ws.tpkg('run --explain')
  expect(stdout).toBe('2\n')
  expect(stderr).toContain('because the script of `mid` runs it')
})

test('a macro that writes a file never runs on earlier sources', async () => {
  const mac = `#[proc_macro] pub fn logs(it: T) -> T {
    use std::io::Write;
    let log = std::fs::OpenOptions::new().create(true).append(true).open("log");
    write!(log.unwrap(), "{it}").unwrap();
    it
  }`
  const ws = layers('plain', body('mac::logs!(1)'), { mac })
  await ws.tpkg('check app')
  ws.edit(body('mac::logs!(2)'))
  expect((await ws.tpkg('check app --explain')).stderr).toContain('because its macros write files')
  expect(ws.read('log')).toBe('12')
})

test('TPKG_VERIFY=1 finds a spared crate whose diagnostics would differ', async () => {
  // The macro hides its impl from the expansion.
  const mac = `#[proc_macro] pub fn hides(note: T) -> T {
    let is_expansion = std::env::args().any(|it| it.contains("unpretty"));
    let item = format!("impl Outer {{ #[deprecated = {note}] pub fn old() {{}} }}");
    if is_expansion { T::new() } else { item.parse().unwrap() }
  }`
  const base = (note: string, n = 1) => `pub struct Outer;\n${body(`mac::hides!("${note}"); ${n}`)}`
  const ws = layers('cargo', base('one'), { mac, mid: body('base::Outer::old(); 1') })
  const env = { TPKG_VERIFY: '1' }
  await ws.tpkg('cargo build')
  ws.edit(base('one', 2))
  expect((await ws.tpkg('cargo build', { env })).compiled).toEqual(['app', 'base'])
  ws.edit(base('two'))
  const { code, stderr } = await ws.try('cargo build', { env })
  expect(code).not.toBe(0)
  expect(stderr).toMatch(/sparing has changed the result for `mid`[^]*only the long way: .*deprecated.*two/)
})

test("a dependent's diagnostic quotes a file in which only a word of a comment has changed", async () => {
  const ws = layers('plain', `// one\n${body(1)}`)
  await ws.tpkg('check app')
  ws.edit(`// two\n${body(1)}`)
  ws.write({ 'src/mid/lib.rs': body('base::n(1)') })
  const said = await ws.fails('check app')
  expect([said.includes(`2 | ${body(1)}`), said.includes('warning')], said).toEqual([true, false])
})
