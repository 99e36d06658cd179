// Work that goes round the C library, or depends on more than it reads. Scripts here are slow, so that they are not simply run again.
import * as fs from 'node:fs'
import { describe, expect, onTestFinished, test } from 'vitest'
import { MACRO, project } from '../support/kinds'
import { BIN, manifest, prints, sandbox, script, SLOW, TRIPLE, writeFiles } from '../support/sandbox'

const TOLD = prints('env!("TOLD")')
const tells = (value: string) => `${SLOW} println!("cargo:rustc-env=TOLD={}", ${value});`
const WATCHES_ITSELF = 'println!("cargo:rerun-if-changed=build.rs");'
const HERE = 'std::path::PathBuf::from(std::env::var("CARGO_MANIFEST_DIR").unwrap())'
const existsDirectly = (path: string) => `{ let result: i64;
  unsafe { std::arch::asm!("syscall", inlateout("rax") 21i64 => result, in("rdi") c"${path}".as_ptr(), in("rsi") 0, out("rcx") _, out("r11") _) };
  result == 0 }`

describe.runIf(process.platform === 'linux' && process.arch === 'x64')('a whole trace', () => {
  test("has a macro's own system calls", async () => {
    const { ws, run } = project('cargo', prints('mac::m!()'), { mac: MACRO(existsDirectly('flag')) })
    expect(await run()).toMatchObject({ out: 'false', stderr: expect.not.stringContaining('Unobserved') })
    ws.write({ 'one/flag': '' })
    expect(await run()).toMatchObject({ out: 'true', why: ['file flag appeared'] })
  })

  test('cannot be had from a kernel without dispatch, so code that could call it stays in its checkout', async () => {
    const { ws } = project('cargo', prints('mac::m!()'), { mac: MACRO(existsDirectly('flag')) })
    ws.write({
      'old.c': `#include <errno.h>
        #include <linux/filter.h>
        #include <linux/seccomp.h>
        #include <sys/prctl.h>
        #include <sys/syscall.h>
        #include <unistd.h>
        int main(int count, char **args) {
          struct sock_filter steps[] = { BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 0), BPF_JUMP(BPF_JMP | BPF_JEQ, SYS_prctl, 0, 3),
            BPF_STMT(BPF_LD | BPF_W | BPF_ABS, 16), BPF_JUMP(BPF_JMP | BPF_JEQ, 59, 0, 1),
            BPF_STMT(BPF_RET, SECCOMP_RET_ERRNO | EINVAL), BPF_STMT(BPF_RET, SECCOMP_RET_ALLOW) };
          prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
          return prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){6, steps}) || execv(args[1], args + 1);
        }`,
    })
    ws.exec('cc', ['old.c', '-o', 'old'])
    ws.copy('one', 'two')
    ws.write({ 'two/flag': '' })
    const run = (cwd: string) => ws.execAsync(ws.path('old'), [BIN, 'run', 'app'], { cwd })
    expect([await run('one'), await run('two')]).toEqual(['false\n', 'true\n'])
  })

  test('has a library that was looked for in vain, also in a directory that was missing', async () => {
    const { ws, run } = project('cargo', prints('mac::m!()'), {
      mac: MACRO(
        'unsafe { extern "C" { fn dlopen(_: *const i8, _: i32) -> usize; } dlopen(c"libsdk.so".as_ptr(), 2) != 0 }',
      ),
    })
    const env = { LD_LIBRARY_PATH: ws.path('sdk') }
    expect((await run({ env })).out).toBe('false')
    ws.write({ 'sdk/sdk.c': '' })
    ws.exec('cc', ['-shared', 'sdk/sdk.c', '-o', 'sdk/libsdk.so'])
    expect([(await run({ env })).out, (await run()).out]).toEqual(['true', 'false'])
  })

  test.each([
    ['vars', 'strip = true', 'std::env::vars().find(|it| it.0 == "STAGE").unwrap().1'],
    ['vars_os', '', 'std::env::vars_os().find(|it| it.0 == "STAGE").unwrap().1.into_string().unwrap()'],
  ])('is lost to `%s` in a library of a script, with `%s`', async (_, profile, value) => {
    const ws = sandbox({
      'one/Cargo.toml': manifest('app', `[build-dependencies]\nfacts = "1"\n[profile.dev]\n${profile}`),
      'one/build.rs': script(tells('facts::stage()')),
      'one/src/main.rs': TOLD,
    })
    ws.publish('facts', '1.0.0', { 'src/lib.rs': `pub fn stage() -> String { ${value} }` })
    ws.copy('one', 'two')
    for (const cwd of ['one', 'two'])
      expect((await ws.tpkg('run', { cwd, env: { STAGE: cwd } })).stdout).toBe(`${cwd}\n`)
  })

  test.each([
    ['nothing', ''],
    ['a missing file', 'println!("cargo:rerun-if-changed=missing");'],
  ])(
    'is lost by a script that lists its variables and watches %s, so it runs whenever Cargo would',
    async (_, watches) => {
      const { run, edit } = project('cargo', TOLD, {
        script: `${watches} println!("cargo:rustc-env=TOLD={}", std::env::vars().find(|it| it.0 == "STAGE").unwrap().1);`,
      })
      for (const STAGE of ['1', '2']) {
        if (!watches) edit('notes', STAGE)
        expect((await run({ env: { STAGE } })).out).toBe(STAGE)
      }
    },
  )

  test('is kept by a stripped script that only starts a program', async () => {
    const { ws, run } = project('cargo', TOLD, {
      script: tells('std::process::Command::new("cc").arg("--version").output().is_ok()'),
    })
    ws.env.CARGO_PROFILE_DEV_STRIP = 'true'
    expect((await run()).stderr).not.toContain('Unobserved')
  })

  test.each([
    ['a directive', TOLD, { script: tells(`${HERE}.ancestors().nth(3).unwrap().join("native").display()`) }],
    [
      'a file',
      prints('include_str!(concat!(env!("OUT_DIR"), "/x"))'),
      {
        script: `${SLOW} std::fs::write(out.join("x"), ${HERE}.ancestors().nth(3).unwrap().join("native").to_str().unwrap()).unwrap();`,
      },
    ],
    ['a macro', prints('mac::m!()'), { mac: MACRO(`${HERE}.ancestors().nth(3).unwrap().join("native")`) }],
  ])('does not carry a path above the checkout to another, in %s', async (_, main, parts) => {
    const { ws, run } = project('cargo', main, parts)
    for (const top of ['a', 'b']) ws.copy('one', `${top}/rust`)
    for (const top of ['a', 'b']) expect((await run({ cwd: `${top}/rust` })).out).toBe(ws.path(top, 'native'))
  })

  test('has modes, the content of what was only dated, and names that are not UTF-8', async () => {
    const { ws, at, run, edit } = project('cargo', prints('mac::m!()'), {
      mac: MACRO(`{ use std::os::unix::fs::MetadataExt; let it = std::fs::metadata("src/app/dated").unwrap();
        let odd = std::fs::read_dir("src/app/odd").unwrap().next().unwrap().unwrap().path();
        format!("{:o} {} {}", it.mode() & 0o700, it.mtime(), std::fs::read_to_string(odd).unwrap()) }`),
      files: { dated: 'a' },
    })
    fs.mkdirSync(ws.path(at('odd')))
    const odd = Buffer.from(ws.path(at('odd/caf\xe9')), 'latin1')
    const date = (seconds: number) => fs.utimesSync(ws.path(at('dated')), seconds, seconds)
    fs.writeFileSync(odd, 'x')
    date(1)
    expect(await run()).toMatchObject({ out: '600 1 x', stderr: expect.not.stringContaining('Unobserved') })
    fs.chmodSync(ws.path(at('dated')), 0o755)
    expect(await run()).toMatchObject({ out: '700 1 x', why: ['the mode of src/app/dated changed'] })
    edit('dated', 'b')
    date(2)
    expect((await run()).out).toBe('700 2 x')
    fs.writeFileSync(odd, 'y')
    expect((await run()).out).toBe('700 2 y')
  })

  test.each([
    ['a declared PATH', 'println!("cargo:rerun-if-env-changed=PATH");', 'dir.display()'],
    ['where a program is on PATH', '', 'dir.join("sdk").display()'],
  ])('has %s', async (_, watches, told) => {
    const { ws, run } = project('cargo', TOLD, {
      script: `${watches} let path = std::env::var("PATH").unwrap();
        let dir = std::env::split_paths(&path).find(|it| ${watches ? 'true' : 'it.join("sdk").exists()'}).unwrap(); ${tells(told)}`,
    })
    for (const dir of ['old', 'new']) {
      ws.write({ [`${dir}/sdk`]: '#!/bin/sh\n' })
      expect((await run({ env: { PATH: `${ws.path(dir)}:${ws.env.PATH}` } })).out).toContain(ws.path(dir))
    }
  })

  test.each(['remove', 'keep'])(
    'has what a macro appends to a temporary file, if it would %s the last one',
    async (old) => {
      const ws = sandbox({
        'Cargo.toml': manifest('app', '[dependencies]\nmac.path = "mac"'),
        'mac/Cargo.toml': manifest('mac', '[lib]\nproc-macro = true'),
        'mac/src/lib.rs': `use {proc_macro::TokenStream as T, std::io::Write}; #[proc_macro] pub fn export(name: T) -> T {
        let path = std::env::var("LISTING").unwrap(); ${old === 'remove' ? 'let _ = std::fs::remove_file(&path);' : ''}
        writeln!(std::fs::OpenOptions::new().append(true).create(true).open(path).unwrap(), "{name}").unwrap(); T::new() }`,
      })
      const LISTING = sandbox().path('listing')
      for (const name of ['one', 'two', 'one']) {
        ws.write({ 'src/lib.rs': `mac::export!(${name});` })
        await ws.tpkg('build', { env: { LISTING } })
        expect(fs.readFileSync(LISTING, 'utf8')).toMatch(new RegExp(`${name}\n$`))
      }
      expect((await ws.tpkg('build --offline', { env: { LISTING } })).compiled).toEqual([])
    },
  )

  test('has a path that becomes a link, and the mode of a folder', async () => {
    const { ws, at, run } = project('cargo', prints('mac::m!()'), {
      mac: MACRO(`{ use std::{fs, os::unix::fs::MetadataExt}; format!("{} {:?} {:o}", fs::symlink_metadata("src/app/file").unwrap().is_symlink(),
        fs::canonicalize("src/app/now").unwrap().file_name().unwrap(), fs::metadata("src/app/dir").unwrap().mode() & 0o7) }`),
      files: { file: '', 'now/.keep': '', 'dir/.keep': '' },
    })
    const relink = (name: string) => (
      fs.renameSync(ws.path(at(name)), ws.path(at(`${name}-2`))),
      fs.symlinkSync(`${name}-2`, ws.path(at(name)))
    )
    expect((await run()).out).toBe('false "now" 5')
    relink('file')
    expect((await run()).out).toBe('true "now" 5')
    relink('now')
    expect((await run()).out).toBe('true "now-2" 5')
    fs.chmodSync(ws.path(at('dir')), 0o700)
    expect((await run()).out).toBe('true "now-2" 0')
  })

  test('has why a program could not start in its directory', async () => {
    const { ws, run, edit } = project('cargo', prints('mac::m!()'), {
      mac: MACRO('std::process::Command::new("./tool").current_dir("src/app/vendor").status().is_ok()'),
    })
    expect((await run()).out).toBe('false')
    edit('vendor/tool', `#!${ws.path('true')}\n`)
    expect(await run()).toMatchObject({ out: 'false', compiled: ['app'] })
    fs.copyFileSync('/bin/true', ws.path('true'))
    expect((await run()).out).toBe('true')
  })

  test('has a checkout in /dev/shm', async () => {
    const cwd = fs.mkdtempSync('/dev/shm/tpkg-test-')
    onTestFinished(() => fs.rmSync(cwd, { recursive: true }))
    const ws = sandbox()
    const builds = script(
      `${WATCHES_ITSELF} println!("cargo:rustc-env=TOLD={}", std::fs::read_to_string("data").unwrap());`,
    )
    for (const data of ['1', '2']) {
      writeFiles(cwd, { 'Cargo.toml': manifest('app'), 'build.rs': builds, 'src/main.rs': TOLD, data })
      expect((await ws.tpkg('run', { cwd })).stdout).toBe(`${data}\n`)
    }
  })

  test.each(['address', 'thread', 'leak'])(
    "is given up for gcc's %s sanitizer, whose programs then run",
    async (kind) => {
      const { ws, at, run } = project('cargo', TOLD, {
        script:
          'println!("cargo:rustc-env=TOLD={}", std::process::Command::new("./probe").current_dir("tools").status().unwrap().code().unwrap());',
        files: { 'tools/probe.c': 'int main(void) { return 0; }' },
      })
      ws.exec('gcc', [`-fsanitize=${kind}`, at('tools/probe.c'), '-o', at('tools/probe')])
      expect(await run()).toMatchObject({ out: '0', stderr: expect.stringContaining('has a sanitizer') })
    },
  )

  test('is given up for a test that is linked with a sanitizer', async () => {
    const ws = sandbox({
      'Cargo.toml': manifest('app'),
      'src/lib.rs':
        '#[link(name = "asan")] extern "C" { fn __asan_init(); }\n#[test] fn t() { unsafe { __asan_init() } }',
    })
    expect((await ws.tpkg('test --lib --cached --explain')).stderr).toContain('it has a sanitizer')
  })

  test("has a test's look at RUST_BACKTRACE", async () => {
    const ws = sandbox({
      'Cargo.toml': manifest('app'),
      'src/lib.rs':
        '#[test] fn t() { assert!(std::backtrace::Backtrace::capture().to_string().starts_with("disabled")) }',
    })
    const code = async (RUST_BACKTRACE: string) =>
      (await ws.try('cargo test --lib', { env: { RUST_BACKTRACE, TPKG_TEST_CACHE: '1' } })).code
    expect([await code('0'), await code('1')]).toEqual([0, 101])
  })

  test('is shared with clang as the linker and the C compiler', async () => {
    const { ws, run } = project('cargo', prints('mac::m!()'), {
      mac: MACRO('1'),
      script: `${SLOW} std::process::Command::new("clang").args(["-c", "f.c", "-o"]).arg(out.join("f.o")).status().unwrap();`,
      files: { 'f.c': 'int f() { return 1; }', '../../.cargo/config.toml': `[target.${TRIPLE}]\nlinker = "clang"` },
    })
    await run()
    ws.copy('one', 'two')
    expect(await run({ cwd: 'two' })).toMatchObject({ out: '1', compiled: [], ran: [], why: [] })
  })
})
