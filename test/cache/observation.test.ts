// What the tracer sees, what that saves, and what becomes of work that it cannot follow.
import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { MACRO, project } from '../support/kinds'
import { prints, sandbox, script, SLOW } from '../support/sandbox'
import { serve, serveCache } from '../support/server'

const NOTHING = { compiled: [], ran: [] }
const TOLD = prints('env!("TOLD")')
const tells = (value: string) => `println!("cargo:rustc-env=TOLD={}", ${value});`
const outputOf = (program: string, args: string[] = [], more = '') =>
  `String::from_utf8(std::process::Command::new("${program}")${more}.args(${JSON.stringify(args)} as [&str; ${args.length}]).output().unwrap().stdout).unwrap().trim()`
const inPackage = (name: string) => `std::env::var("CARGO_MANIFEST_DIR").unwrap() + "/${name}"`

test('a macro that probes, measures, follows a link and reads a variable is right after each change, and after its undoing', async () => {
  const { ws, at, run, edit } = project('cargo', prints('mac::m!()'), {
    mac: MACRO(`format!("{} {} {} {:?}", std::fs::exists(${inPackage('maybe')}).unwrap(), std::fs::metadata(${inPackage('sized')}).unwrap().len(),
      std::fs::read_link(${inPackage('link')}).unwrap().display(), std::env::var("CI").ok())`),
    files: { sized: '1' },
  })
  const point = (target: string) => (edit('link', null), fs.symlinkSync(target, ws.path(at('link'))))
  point('a')
  expect((await run()).out).toBe('false 1 a None')
  edit('maybe', '')
  expect(await run()).toMatchObject({ out: 'true 1 a None', why: ['file src/app/maybe appeared'] })
  edit('sized', '12')
  expect((await run()).out).toBe('true 2 a None')
  point('b')
  expect((await run({ env: { CI: 'x' } })).out).toBe('true 2 b Some("x")')
  expect(await run()).toMatchObject({ out: 'true 2 b None', why: ['variable CI was unset'] })
  point('a')
  expect(await run()).toMatchObject({ out: 'true 2 a None', ...NOTHING })
})

test('a C build runs again for a header, and not for a Rust edit, another PATH or a second checkout', async () => {
  const compiles = `println!("cargo:rerun-if-env-changed=CC\\ncargo:rustc-link-lib=static=f\\ncargo:rustc-link-search={}", out.display());
    std::process::Command::new("cc").args(["-c", "f.c", "-o"]).arg(out.join("f.o")).status().unwrap();
    std::process::Command::new("ar").args(["crs", "libf.a", "f.o"]).current_dir(&out).status().unwrap();`
  const main = (more: number) => `extern "C" { fn f() -> i32; }\n${prints(`unsafe { f() } + ${more}`)}`
  const { ws, run, edit } = project('cargo', main(0), {
    script: SLOW + compiles,
    files: { 'f.c': '#include <stdio.h>\n#include "../../n.h"\nint f() { return N; }', '../../n.h': '#define N 1' },
  })
  await run()
  edit('main.rs', main(10))
  expect(await run()).toMatchObject({ out: '11', ran: [] })
  edit('../../n.h', '#define N 2')
  expect(await run()).toMatchObject({ out: '12', ran: ['app'] })
  ws.copy('one', 'two')
  const env = { PATH: `${ws.top}/empty:${ws.env.PATH}`, PWD: ws.path('two'), TERM: 'vt100' }
  expect(await run({ cwd: 'two', env })).toMatchObject({ out: '12', ...NOTHING })
})

test('a child is followed although its variables were cleared, and counts by the program that PATH leads to', async () => {
  const { ws, run, edit } = project('cargo', TOLD, {
    script: tells(outputOf('show', ['data'], '.env_clear().env("PATH", std::env::var("PATH").unwrap())')),
    files: { data: 'one' },
  })
  fs.copyFileSync('/bin/cat', ws.path('../tools/show'))
  await run()
  edit('data', 'two')
  expect((await run()).out).toBe('two')
  fs.copyFileSync('/bin/echo', ws.path('../tools/show'))
  expect(await run()).toMatchObject({
    out: 'data',
    why: expect.arrayContaining(['the program `show` on PATH changed']),
  })
})

test('a shell that C starts with system() is followed', async () => {
  const { run, edit } = project('cargo', TOLD, {
    script: `extern "C" { fn system(line: *const u8) -> i32; } println!("cargo:rerun-if-changed=build.rs");
      unsafe { system(b"echo 'cargo:rustc-env=TOLD='$(cat data)\\0".as_ptr()) };`,
    files: { data: 'one' },
  })
  expect((await run()).out).toBe('one')
  edit('data', 'two')
  expect((await run()).out).toBe('two')
})

test('git calls a tree dirty without reading it, and a script that asks it still sees the edit', async () => {
  const { ws, run, edit } = project('cargo', TOLD, {
    script: `println!("cargo:rerun-if-changed=build.rs"); ${tells(outputOf('git', ['describe', '--tags', '--dirty']))}`,
    files: { notes: 'a', '../../.gitignore': 'Cargo.lock' },
  })
  ws.commit('./one', {}, 'first')
  expect((await run()).out).toBe('first')
  edit('notes', 'bb')
  expect((await run()).out).toBe('first-dirty')
  await run()
  expect(await run({}, '--offline')).toMatchObject(NOTHING)
})

test('a search upward that finds nothing is repeated from another checkout', async () => {
  const search = `std::env::current_dir().unwrap().ancestors().find_map(|it| std::fs::read_to_string(it.join("tpkg-test.env")).ok()).unwrap_or("none".into())`
  const { ws, run } = project('cargo', TOLD, { script: SLOW + tells(search) })
  await run()
  for (const name of ['a/two', 'b/three']) ws.copy('one', name)
  ws.write({ 'b/tpkg-test.env': 'found' })
  expect(await run({ cwd: 'a/two' })).toMatchObject({ out: 'none', ...NOTHING })
  expect((await run({ cwd: 'b/three' })).out).toBe('found')
})

test('a file that the assembler includes is an input, in an incremental build too, and after a run that went wrong', async () => {
  const main = `std::arch::global_asm!(".section .rodata", ".globl DATA", "DATA: .incbin \\"data\\"", ".text");
    unsafe extern "C" { static DATA: u8; }\n${prints('unsafe { DATA } as char')}`
  const ws = sandbox({ 'tool.rs': main, data: '0' }).withShim()
  // rustc has saved its incremental state by the time of this Ctrl-C.
  const interrupted = await ws.try('run tool.rs', { env: { AFTER_RUSTC: 'kill -INT $PPID; sleep 20' } })
  expect([interrupted.code, interrupted.compiled]).toEqual([130, ['tool']])
  for (const data of ['A', 'B', 'C']) {
    ws.write({ data })
    expect((await ws.tpkg('run tool.rs')).stdout).toBe(`${data}\n`)
  }
  // A wrapper may fail after rustc has succeeded.
  ws.write({ data: 'D' })
  expect((await ws.try('run tool.rs', { env: { AFTER_RUSTC: 'exit 1' } })).compiled).toEqual(['tool'])
  ws.write({ data: 'E' })
  expect((await ws.tpkg('run tool.rs')).stdout).toBe('E\n')
})

test('a script that looks above OUT_DIR runs in the checkout', async () => {
  const { ws, run } = project('cargo', TOLD, {
    script: tells('out.ancestors().find(|it| it.join("Cargo.lock").exists()).unwrap().display()'),
  })
  ws.copy('one', 'two')
  for (const cwd of ['one', 'two']) expect((await run({ cwd })).out).toBe(ws.path(cwd))
  expect(await run({}, '--offline')).toMatchObject(NOTHING)
})

test.each([
  ['a shell', tells(outputOf('sh', ['-c', 'echo $STAGE'])), 'can read any variable unseen'],
  ['env::vars', tells('std::env::vars().find(|it| it.0 == "STAGE").unwrap().1'), 'every variable at once'],
  ['a static program', tells(outputOf('../../../static')), 'static or foreign program'],
  [
    'a socket',
    `let _ = std::net::TcpStream::connect("ADDRESS"); ${tells('std::env::var("STAGE").unwrap()')}`,
    'opened a socket',
  ],
])('a script that uses %s stays in its checkout, and --explain says why', async (what, body, why) => {
  const { port } = await serve(() => undefined)
  const { ws, run } = project('cargo', TOLD, { script: body.replace('ADDRESS', `127.0.0.1:${port}`) })
  ws.write({ 'static.c': '#include <stdio.h>\n#include <stdlib.h>\nint main() { puts(getenv("STAGE")); }' })
  if (what === 'a static program') ws.exec('cc', ['-static', 'static.c', '-o', 'static'])
  ws.copy('one', 'two')
  expect(await run({ env: { STAGE: '1' } })).toMatchObject({ out: '1', stderr: expect.stringContaining(why) })
  expect((await run({ cwd: 'two', env: { STAGE: '2' } })).out).toBe('2')
  expect(await run({ env: { STAGE: '1' } }, '--offline')).toMatchObject(NOTHING)
})

test('without a C compiler for the tracer, the floor applies', async () => {
  const { ws, run } = project('cargo', prints('mac::m!()'), { mac: MACRO('std::env::var("STAGE").unwrap()') })
  ws.withoutCache()
  ws.write({ '../tools/cc': '#!/bin/sh\ncase "$*" in *tracer.c*) exit 1 ;; esac\nexec /usr/bin/cc "$@"\n' })
  ws.copy('one', 'two')
  expect((await run({ env: { STAGE: '1' } })).stderr).toContain('cannot build the tracer')
  expect((await run({ cwd: 'two', env: { STAGE: '2' } })).out).toBe('2')
})

test.each(['my cache', 'my::cache'])('a cache at `%s` is observed too', async (name) => {
  const { ws, run } = project('cargo', prints('mac::m!()'), {
    mac: MACRO('std::env::var("STAGE").unwrap()'),
    files: { '../../libc.so.6': '' },
  })
  for (const STAGE of ['1', '2'])
    expect((await run({ env: { STAGE, TPKG_CACHE_DIR: ws.path('..', name) } })).out).toBe(STAGE)
})

test('nothing that was made from an ignored file, or that repeats a variable, is uploaded', async () => {
  const { stored, env } = await serveCache()
  const { ws, run, edit } = project('cargo', prints('dep::SECRET'), {
    dep: 'pub const SECRET: &str = include_str!("../../.env");',
    mac: MACRO('1'),
    files: { '../../.gitignore': '.env', '../../.env': 'from-a-file' },
  })
  edit('../mac/build.rs', script(tells('std::env::var("TOKEN").unwrap()')))
  ws.commit('./one', {})
  expect((await run({ env: { ...env, TOKEN: 'from-a-variable' } })).out).toBe('from-a-file')
  const holding = (text: string) => [...stored.values()].filter((bytes) => bytes.includes(text)).length
  expect([holding('from-a-file'), holding('from-a-variable'), holding('libmac-') > 0]).toEqual([0, 0, true])
})

test('a variable that only the documentation reads changes the pages', async () => {
  const { ws } = project('cargo', '#[cfg(doc)] #[doc = mac::m!()] pub fn shown() {}\nfn main() {}', {
    mac: MACRO('std::env::var("TITLE").unwrap()'),
  })
  for (const TITLE of ['first-title', 'second-title']) {
    await ws.tpkg('doc', { cwd: 'one', env: { TITLE } })
    expect(ws.read(ws.built('doc/app/fn.shown.html', 'one/.rust'))).toContain(TITLE)
  }
})
