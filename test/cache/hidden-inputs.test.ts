// Scripts and macros that read or write more than they say. Each result must be right whether or not it was observed.
import * as fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import { MACRO, project } from '../support/kinds'
import { manifest, prints, script } from '../support/sandbox'

const HERE = 'std::env::var("CARGO_MANIFEST_DIR").unwrap()'
const reads = (name: string) => `std::fs::read_to_string(${HERE} + "/${name}").unwrap()`
const tells = (value: string) => `println!("cargo:rustc-env=TOLD={}", ${value});`
const watches = (name: string) => `println!("cargo:rerun-if-changed=${name}");`
const TOLD = prints('env!("TOLD")')

describe.each([
  ['observed', undefined],
  ['unobserved', '0'],
])('%s', (_, TPKG_TRACE) => {
  const cargo = (main: string, parts) => {
    const it = project('cargo', main, parts)
    Object.assign(it.ws.env, { TPKG_TRACE })
    return { ...it, out: async (options?) => (await it.run(options)).out }
  }

  test('a macro lists an ignored folder that the script watches', async () => {
    const { ws, out, edit } = cargo(prints('mac::m!()'), {
      mac: MACRO(`std::fs::read_dir(${HERE} + "/dist").unwrap().count()`),
      script: watches('dist'),
      files: { '.gitignore': 'dist', 'dist/a.rs': '' },
    })
    ws.commit('./one', {})
    expect(await out()).toBe('1')
    edit('dist/b.rs', '')
    expect(await out()).toBe('2')
  })

  test("a variable that a macro's own script watches reaches the macro's users", async () => {
    const { out, edit } = cargo(prints('mac::m!()'), { mac: MACRO('std::env::var("LEVEL").unwrap()') })
    edit('../mac/build.rs', script('println!("cargo:rerun-if-env-changed=LEVEL");'))
    for (const LEVEL of ['1', '2']) expect(await out({ env: { LEVEL } })).toBe(LEVEL)
  })

  test('another checkout, a new one in the same place, and a clean one each read for themselves', async () => {
    const { ws, out, edit } = cargo(prints('format!("{}{}", mac::m!(), env!("TOLD"))'), {
      mac: MACRO(reads('../../.env')),
      script: watches('build.rs') + tells('std::env::var("STAGE").unwrap()'),
      files: { '../../.env': 'a' },
    })
    expect(await out({ env: { STAGE: '1' } })).toBe('a1')
    ws.copy('one', 'two')
    ws.write({ 'two/.env': 'b' })
    expect(await out({ cwd: 'two', env: { STAGE: '2' } })).toBe('b2')
    ws.write({ 'one/.rust': null, 'one/.env': 'c' })
    expect(await out({ env: { STAGE: '3' } })).toBe('c3')
    edit('../../.env', 'd')
    await ws.tpkg('clean', { cwd: 'one' })
    expect(await out({ env: { STAGE: '4' } })).toBe('d4')
  })

  test('what a script generates among the sources follows an undone edit, and is in a second checkout', async () => {
    const { ws, out, edit } = cargo(prints('include_str!("page.js")'), {
      script: `${watches('page.txt')} std::fs::copy("page.txt", "page.js").unwrap();`,
      files: { 'page.txt': '1' },
    })
    ws.copy('one', 'two')
    for (const text of ['1', '2', '1']) {
      edit('page.txt', text)
      expect(await out()).toBe(text)
    }
    expect(await out({ cwd: 'two' })).toBe('1')
  })

  test('a script that watches what it has just written runs every time', async () => {
    const { run } = cargo(prints(1), {
      script:
        'std::fs::write(out.join("x"), "").unwrap(); println!("cargo:rerun-if-changed={}", out.join("x").display());',
    })
    for (let i = 0; i < 3; i++) expect((await run()).ran).toEqual(['app'])
  })

  test('a script that watches nothing sees a tracked file that is also ignored, and no untracked one', async () => {
    const { ws, at, run, out, edit } = cargo(TOLD, { script: tells(reads('table.bin')), files: { 'table.bin': '1' } })
    ws.commit('./one', {})
    ws.commit('./one', { '.gitignore': '*.bin' })
    expect(await out()).toBe('1')
    edit('table.bin', '2')
    expect(await out()).toBe('2')
    ws.write({ [at('other.bin')]: '' })
    expect((await run()).ran).toEqual([])
  })

  test('a file behind a link in OUT_DIR, and OUT_DIR named in a generated source', async () => {
    const { out, edit } = cargo(`mod made;\n${prints('made::TEXT')}`, {
      script: `${watches('build.rs')} std::os::unix::fs::symlink(${HERE} + "/text", out.join("link")).unwrap();
        std::fs::write("made.rs", format!("pub const TEXT: &str = include_str!({:?});", out.join("link"))).unwrap();`,
      files: { text: '1' },
    })
    expect(await out()).toBe('1')
    edit('text', '2')
    expect(await out()).toBe('2')
  })

  test("text that only looks like the checkout's path is not rewritten for another", async () => {
    const { ws, out, edit } = cargo(TOLD, { script: tells(reads('route')) })
    const route = `${ws.path('one')}/login https://example.invalid${ws.path('one')}/ \u27E6cache\u27E7`
    edit('route', route)
    ws.copy('one', 'two')
    expect([await out(), await out({ cwd: 'two' })]).toEqual([route, route])
  })

  test('a folder of sources that is swapped while rustc runs', async () => {
    const { ws, at, out } = cargo(`mod m;\n${prints('m::N')}`, {
      files: { 'm/mod.rs': 'pub const N: u8 = 1;', 'next/mod.rs': 'pub const N: u8 = 2;' },
    })
    ws.withShim()
    const AFTER_RUSTC = `cd '${ws.path(at(''))}' && mv m last && mv next m`
    expect([await out({ env: { AFTER_RUSTC } }), await out()]).toEqual(['1', '2'])
  })

  test('a log beside the user of a macro, and an [env] entry that nothing reads, compile nothing', async () => {
    const { ws, at, run, edit } = cargo(prints('format!("{}{}", mac::m!(), env!("READ"))'), { mac: MACRO('1') })
    const configure = (read: number, unread: number) =>
      edit('../../.cargo/config.toml', `[env]\nREAD = "${read}"\nUNREAD = "${unread}"`)
    ws.publish('dep', '1.0.0', { 'src/lib.rs': '' })
    fs.appendFileSync(ws.path(at('Cargo.toml')), 'dep = "1"')
    configure(1, 1)
    await run()
    edit('build.log', 'text')
    configure(1, 2)
    expect(await run()).toMatchObject({ out: '11', compiled: [] })
    configure(2, 2)
    expect(await run()).toMatchObject({ out: '12', compiled: ['app'] })
  })

  test('a fetched script that asked the system is asked again after clean', async () => {
    const { ws, at, out } = cargo(prints('sys::VERSION'), {})
    const asks = `println!("cargo:rerun-if-env-changed=PKG_CONFIG_PATH");
      ${tells('std::fs::read_to_string(std::env::var("PKG_CONFIG_PATH").unwrap() + "/n.pc").unwrap()')}`
    ws.publish('sys', '1.0.0', { 'src/lib.rs': 'pub const VERSION: &str = env!("TOLD");', 'build.rs': script(asks) })
    fs.appendFileSync(ws.path(at('Cargo.toml')), 'sys = "1"')
    ws.env.PKG_CONFIG_PATH = ws.path('pc')
    for (const version of ['1', '2']) {
      ws.write({ 'pc/n.pc': version })
      expect(await out()).toBe(version)
      await ws.tpkg('clean', { cwd: 'one' })
    }
  })
})

describe('unobserved', () => {
  const env = { TPKG_TRACE: '0' }

  test('a script that watches a missing file runs every time, as under Cargo', async () => {
    const { run } = project('cargo', prints(1), { script: watches('absent') })
    for (let i = 0; i < 2; i++) expect((await run({ env })).ran).toEqual(['app'])
  })

  test("a script that watches nothing obeys the manifest's exclude", async () => {
    const { run, edit } = project('cargo', prints(1), { script: '' })
    edit('Cargo.toml', manifest('app', 'exclude = ["logs"]\n[[bin]]\nname = "app"\npath = "main.rs"'))
    await run({ env })
    edit('logs/today', '')
    expect((await run({ env })).ran).toEqual([])
    edit('data', '')
    expect(await run({ env })).toMatchObject({ ran: ['app'], compiled: ['app'] })
  })

  test('a second checkout runs its own script and macro, shares the rest, and says why', async () => {
    const { ws, run } = project('cargo', prints('mac::m!()'), { dep: '', mac: MACRO('1'), script: '' })
    await run({ env })
    ws.copy('one', 'two')
    const second = await run({ cwd: 'two', env })
    expect(second).toMatchObject({ ran: ['app'], compiled: ['app'] })
    expect(second.why[0]).toContain('serves only the checkout that made it')
    expect(await run({ env }, '--offline')).toMatchObject({ ran: [], compiled: [] })
  })
})
