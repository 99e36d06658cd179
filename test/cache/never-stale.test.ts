import * as fs from 'node:fs'
import { describe, expect, test } from 'vitest'
import { KINDS, MACRO, project } from '../support/kinds'
import { manifest, prints, returns, sandbox } from '../support/sandbox'

const WITH_MODULE = `mod m;\n${prints('m::value()')}`
const FROM_OUT_DIR = prints('include_str!(concat!(env!("OUT_DIR"), "/x"))')
const copies = (value: string) => `std::fs::write(out.join("x"), ${value}).unwrap();`

describe.each(KINDS)('%s', (kind) => {
  test('content that changes under the same size and mtime, or an older file moved in', async () => {
    const { ws, at, run, settle, edit } = project(kind, WITH_MODULE, {
      files: { 'm.rs': returns(1), 'older.rs': returns(3) },
    })
    const file = ws.path(at('m.rs'))
    fs.utimesSync(file, 5000, 5000)
    await settle()
    edit('m.rs', returns(2))
    fs.utimesSync(file, 5000, 5000)
    expect(await run()).toMatchObject({ out: '2', why: ['file src/app/m.rs changed'] })
    fs.utimesSync(ws.path(at('older.rs')), 1000, 1000)
    fs.renameSync(ws.path(at('older.rs')), file)
    expect((await run()).out).toBe('3')
  })

  test('an included file changes or goes, a link is repointed, and m/mod.rs appears beside m.rs', async () => {
    const { ws, at, run, settle, edit } = project(kind, `mod m;\n${prints('include_str!("link")')}`, {
      files: { 'm.rs': '', a: 'a', b: 'b' },
    })
    const point = (target: string) => (edit('link', null), fs.symlinkSync(target, ws.path(at('link'))))
    point('a')
    await settle()
    point('b')
    expect((await run()).out).toBe('b')
    edit('m/mod.rs', '')
    expect(await ws.fails('run app', 65, { cwd: 'one' })).toContain('E0761')
    edit('m', null)
    edit('b', null)
    expect(await ws.fails('run app', 65, { cwd: 'one' })).toContain("couldn't read")
  })

  test('a watched directory gains, changes and loses a file', async () => {
    const all =
      '{ let mut v: Vec<_> = std::fs::read_dir("d").unwrap().map(|e| std::fs::read_to_string(e.unwrap().path()).unwrap()).collect(); v.sort(); v.concat() }'
    const { run, settle, edit } = project(kind, FROM_OUT_DIR, {
      script: `println!("cargo:rerun-if-changed=d"); ${copies(all)}`,
      files: { 'd/1': 'a' },
    })
    await settle()
    edit('d/2', 'b')
    expect(await run()).toMatchObject({ out: 'ab', why: ['file src/app/d/2 appeared', 'script output changed'] })
    edit('d/2', 'c')
    expect((await run()).out).toBe('ac')
    edit('d/1', null)
    expect(await run()).toMatchObject({ out: 'c', why: ['file src/app/d/1 is gone', 'script output changed'] })
  })

  test('variables read by env! and by a script; unset and empty differ', async () => {
    const main = prints('format!("{:?} {}", option_env!("A"), include_str!(concat!(env!("OUT_DIR"), "/x")))')
    const { run, settle } = project(kind, main, {
      script: `println!("cargo:rerun-if-env-changed=B"); ${copies('format!("{:?}", std::env::var("B").ok())')}`,
    })
    await settle()
    expect(await run({ env: { A: '' } })).toMatchObject({ out: 'Some("") None', why: ['variable A was set'] })
    expect(await run({ env: { A: 'x\ny' } })).toMatchObject({ out: 'Some("x\\ny") None', why: ['variable A changed'] })
    expect((await run({ env: { B: '' } })).out).toBe('None Some("")')
    expect(await run()).toMatchObject({ out: 'None None', compiled: [], ran: [] })
  })

  test('a file edited while rustc runs', async () => {
    const { ws, at, run, edit } = project(kind, WITH_MODULE, { files: { 'm.rs': returns(1) } })
    ws.withShim()
    const editing = (value: number) => `echo '${returns(value).trim()}' > '${ws.path(at('m.rs'))}'`
    expect((await run({ env: { AFTER_RUSTC: editing(2) } })).out).toBe('1')
    expect((await run()).out).toBe('2')
    edit('m.rs', returns(3))
    expect((await run({ env: { BEFORE_RUSTC: editing(4), AFTER_RUSTC: editing(3) } })).out).toBe('4')
    expect((await run()).out).toBe('3')
  })

  test('a file deleted while rustc runs', async () => {
    const { ws, at, run } = project(kind, WITH_MODULE, { files: { 'm.rs': returns(1) } })
    ws.withShim()
    await run({ env: { AFTER_RUSTC: `rm '${ws.path(at('m.rs'))}'` } })
    expect(await ws.fails('run app', 65, { cwd: 'one' })).toContain('E0583')
  })

  test('a file edited while a script runs', async () => {
    const { run } = project(kind, FROM_OUT_DIR, {
      script: `${copies('std::fs::read("data").unwrap()')} if std::env::var("EDIT").is_ok() { std::fs::write("data", "new").unwrap(); }`,
      files: { data: 'old' },
    })
    expect((await run({ env: { EDIT: '1' } })).out).toBe('old')
    expect((await run()).out).toBe('new')
  })

  test.each([
    ['env!', prints('env!("CARGO_MANIFEST_DIR")'), {}],
    ['a macro', prints('mac::m!()'), { mac: MACRO('std::env::var("CARGO_MANIFEST_DIR").unwrap()') }],
    ["a script's file", FROM_OUT_DIR, { script: copies('std::env::current_dir().unwrap().to_str().unwrap()') }],
    [
      "a script's variable",
      prints('env!("HERE")'),
      { script: 'println!("cargo:rustc-env=HERE={}", std::env::current_dir().unwrap().display());' },
    ],
  ])('a path baked in by %s is that of each checkout', async (_, main, parts) => {
    const { ws, run } = project(kind, main, parts)
    ws.copy('one', 'two')
    for (const cwd of ['one', 'two']) expect((await run({ cwd })).out).toBe(ws.path(cwd, 'src/app'))
    expect(await run({}, '--offline')).toMatchObject({ out: ws.path('one/src/app'), compiled: [] })
  })

  test("a macro reads the package's files, and one elsewhere that is declared", async () => {
    const read = (name: string) =>
      `std::fs::read_to_string(std::env::var("CARGO_MANIFEST_DIR").unwrap() + "/${name}").unwrap_or_default()`
    const parts = { mac: MACRO(`${read('sql/1')} + &${read('../../outside')}`), files: { '.gitignore': 'logs' } }
    const { run, settle, edit } = project(kind, `// tpkg: input ../../outside\n${prints('mac::m!()')}`, parts)
    await settle()
    edit('sql/1', 'a')
    expect(await run()).toMatchObject({ out: 'a', compiled: ['app'] })
    edit('../../outside', 'b')
    expect((await run()).out).toBe('ab')
    edit('logs/today', '')
    expect((await run()).compiled).toEqual([])
  })

  test.each(['static=', ''])('a native library linked as `%snative` is replaced under its name', async (how) => {
    const script = `println!("cargo:rerun-if-changed=none\\ncargo:rustc-link-lib=${how}native\\ncargo:rustc-link-search={}/libs", std::env::current_dir().unwrap().display());`
    const { ws, at, run, settle, edit } = project(kind, `unsafe extern "C" { safe fn f() -> i32; }\n${prints('f()')}`, {
      script,
    })
    const archive = (value: number) => (
      edit('libs/f.c', `int f() { return ${value}; }`),
      ws.exec('sh', ['-c', 'cc -c f.c && ar crs libnative.a f.o'], { cwd: at('libs') })
    )
    archive(1)
    await settle()
    archive(2)
    expect(await run()).toMatchObject({ out: '2', ran: [], why: ['file src/app/libs/libnative.a changed'] })
  })

  test('another flag, dependency, compiler, linker or C compiler is another key, and is named', async () => {
    const { ws, run, edit } = project(kind, prints('dep::value()'), {
      dep: returns(1),
      script: 'println!("cargo:rerun-if-changed=none");',
    })
    const tool = (name: string, real: string, version: number) =>
      ws.write({ [`../tools/${name}`]: `#!/bin/sh\n# ${version}\nexec ${real} "$@"\n` })
    const env = { CC: 'my-cc' }
    tool('my-cc', 'gcc', 1)
    await run({ env })
    tool('my-cc', 'gcc', 2)
    expect(await run({ env })).toMatchObject({ why: ['C compiler changed'], compiled: [], ran: ['app'] })
    edit('../dep/lib.rs', `${returns(2)}pub struct New;`)
    expect((await run({ env })).why).toEqual(['file src/dep/lib.rs changed', 'dependency dep changed'])
    expect((await run({ env }, '--link-args -s')).why).toContain('flags changed (added `-Clink-args=-s`)')
    await run({ env })
    tool('cc', '/usr/bin/cc', 1)
    expect(await run({ env })).toMatchObject({
      why: expect.arrayContaining(['linker changed']),
      compiled: expect.not.arrayContaining(['dep']),
    })
    for (const version of [1, 2]) {
      tool('rustc', '"$REAL_RUSTC"', version)
      expect((await run({ env })).compiled).toContain('dep')
    }
  })

  test('a built or installed file is put right; a changed one gets a current mtime, and an unchanged one is left alone', async () => {
    const { ws, run, settle, edit, workspace } = project(kind, prints(1))
    const [built, installed] = [ws.built('app/app', workspace()), ws.bin('app', workspace())]
    const install = () => ws.tpkg('install app --debug', { cwd: 'one' })
    await settle()
    await install()
    for (const path of [built, installed]) fs.writeFileSync(path, 'overwritten')
    expect(await run()).toMatchObject({ out: '1', compiled: [] })
    expect([(await install()).compiled, ws.exec(installed), ws.exec(built)]).toEqual([[], '1\n', '1\n'])
    expect(ws.exec('find', [ws.cache, '-samefile', built])).toBe('')
    fs.rmSync(installed)
    fs.chmodSync(built, 0o644)
    expect([(await run()).out, (await install()).compiled, ws.exec(installed)]).toEqual(['1', [], '1\n'])

    const before = fs.statSync(built).mtimeMs
    edit('main.rs', prints(1))
    await run()
    expect(fs.statSync(built).mtimeMs).toBe(before)
    edit('main.rs', prints(2))
    await run()
    edit('main.rs', prints(1))
    const undone = Date.now()
    await run()
    expect(fs.statSync(built).mtimeMs).toBeGreaterThan(undone)
  })

  test('--rebuild and --rebuild-all replace results whose inputs cannot be seen', async () => {
    const { run, settle } = project(kind, prints('mac::m!()'), {
      mac: MACRO('format!("{:?}", std::time::SystemTime::now())'),
    })
    const before = await settle()
    const after = await run({}, '--rebuild')
    expect(after).toMatchObject({
      out: expect.not.stringContaining(before.out),
      compiled: ['app'],
      why: ['--rebuild was given'],
    })
    expect(await run()).toMatchObject({ out: after.out, compiled: [] })
    expect((await run({}, '--rebuild-all')).compiled).toEqual(['app', 'mac'])
  })

  test('a script that asks git sees a new commit', async () => {
    const asks = 'std::process::Command::new("git").args(["rev-parse", "HEAD"]).output().unwrap().stdout'
    const { ws, run } = project(kind, FROM_OUT_DIR, { script: copies(asks) })
    for (let i = 0; i < 2; i++) {
      const commit = ws.commit('./one', {})
      expect((await run()).out).toBe(commit)
    }
  })
})

test('a new package earlier on the search path shadows an import', async () => {
  const ws = sandbox({ 'src/app/main.rs': prints('dep::value()'), 'late/src/dep/lib.rs': returns(1) })
  const run = async () => (await ws.tpkg('run app', { env: { RUST_PATH: 'early:late' } })).stdout
  expect([await run(), await run()]).toEqual(['1\n', '1\n'])
  ws.write({ 'early/src/deep/dep/lib.rs': returns(2) })
  expect(await run()).toBe('2\n')
  ws.write({ 'src/dep-1.0/lib.rs': returns(3) })
  expect(await run()).toBe('3\n')
})

test('an edit to a vendored source is built, and never stored under the clean checksum', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[dependencies]\ndep = "1"'),
    'src/main.rs': prints('dep::value()'),
  })
  const publish = (value: number) => ws.publish('dep', '1.0.0', { 'src/lib.rs': returns(value) })
  for (const value of [1, 2, 1]) {
    publish(value)
    expect((await ws.tpkg('run')).stdout).toBe(`${value}\n`)
  }
})

test('an edit to a fetched source is undone, as a cold build would fetch it clean', async () => {
  const ws = sandbox({ 'src/app/main.rs': `// tpkg: github.com/x/dep\n${prints('dep::value()')}` })
  const commit = ws.commit('github.com/x/dep', { 'lib.rs': returns(1) })
  await ws.tpkg('build')
  await ws.tpkg('run')
  ws.write({ [`.rust/sources/dep-${commit.slice(0, 12)}/lib.rs`]: returns(2) })
  expect(await ws.tpkg('run')).toMatchObject({ stdout: '1\n', compiled: [] })
})

test('target-cpu=native puts the processor in the key', async () => {
  const ws = sandbox({ 'src/app/main.rs': prints(1) })
  await ws.tpkg('build')
  expect((await ws.tpkg('build --explain --target-cpu native')).stderr).toContain('processor was added')
})

test('a shared library that the linker read, as it does libc, is an input', async () => {
  const ws = sandbox({
    'src/app/main.rs': `#[link(name = "f")] unsafe extern "C" { safe fn f() -> i32; }\n${prints('f()')}`,
  })
  const env = { LIBRARY_PATH: ws.path('../libs'), LD_LIBRARY_PATH: ws.path('../libs') }
  const library = (name: string) => (
    ws.write({ '../libs/f.c': `int ${name}() { return 1; }` }),
    ws.exec('cc', ['-shared', 'f.c', '-o', 'libf.so'], { cwd: '../libs' })
  )
  library('f')
  await ws.tpkg('build', { env })
  library('g')
  expect(await ws.fails('build', 65, { env })).toContain('undefined')
})
