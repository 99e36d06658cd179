// What a command does beside another process: a second build, a stopped one, a daemon, or a child that a test left.
import { spawn } from 'node:child_process'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { openSqlite } from '../../src/files/sqlite'
import { os } from '../../src/os'
import { DirectoryStore } from '../../src/workcache/directories'
import { shortHash } from '../../src/files/hash'
import { tryLock, withLock } from '../../src/files/lock'
import { BIN, manifest, prints, sandbox, script, until, type Sandbox } from '../support/sandbox'

const onLinux = test.runIf(process.platform === 'linux')

/** Shell code that lasts until there is a file `go`, or the sandbox has been removed. */
const untilGo = (ws: Sandbox) => `while [ -d ${ws.dir} ] && [ ! -e ${ws.path('go')} ]; do sleep 0.05; done`

/** Starts a build in `one`, and returns when its rustc has begun. That goes on only once there is a file `go`. */
async function heldBuild(ws: Sandbox) {
  const build = ws.start('build', { cwd: 'one', env: { BEFORE_RUSTC: untilGo(ws) } })
  onTestFinished(() => void build.child.kill('SIGKILL'))
  await until(() => build.logged('compiled').length > 0)
  return build
}

function checkouts(...names: string[]) {
  const ws = sandbox().withShim()
  for (const name of names) ws.write({ [`${name}/Cargo.toml`]: manifest('app'), [`${name}/src/main.rs`]: prints(1) })
  return ws
}

describe('beside another build', () => {
  test('a build says for which it waits, and then compiles nothing', async () => {
    const ws = checkouts('one', 'two')
    const first = await heldBuild(ws)
    const second = ws.start('run', { cwd: 'two' })
    await until(() => second.text.stderr.includes('Blocking'))
    expect(second.text.stderr).toContain(
      `waiting for process ${first.child.pid} in ${ws.path('one')} to finish with \`app\` (bin app)`,
    )
    ws.write({ go: '' })
    expect(await second.done).toMatchObject({ code: 0, stdout: '1\n', compiled: [] })
    expect((await first.done).compiled).toEqual(['app'])
  })

  test('those who find it stopped do the work once, and it can still finish', async () => {
    const ws = checkouts('one', 'two', 'three')
    const first = await heldBuild(ws)
    first.child.kill('SIGSTOP')
    const others = await Promise.all(['two', 'three'].map((cwd) => ws.tpkg('run', { cwd })))
    expect(others.flatMap(({ compiled }) => compiled)).toEqual(['app'])
    first.child.kill('SIGCONT')
    ws.write({ go: '' })
    expect((await first.done).code).toBe(0)
  })

  test.each(['main', 'module'])('a checkout with another %s file does not wait', async (file) => {
    const ws = checkouts('one', 'two')
    if (file === 'module') {
      for (const top of ['one', 'two'])
        ws.write({ [`${top}/src/main.rs`]: 'include!("module.rs");', [`${top}/src/module.rs`]: prints(1) })
      await ws.tpkg('build', { cwd: 'one' })
    }
    ws.write({ [`one/src/${file}.rs`]: prints(2), [`two/src/${file}.rs`]: prints(3) })
    const first = await heldBuild(ws)
    expect(await ws.tpkg('run', { cwd: 'two' })).toMatchObject({ stdout: '3\n', compiled: ['app'] })
    ws.write({ go: '' })
    await first.done
    expect((await ws.tpkg('run', { cwd: 'one' })).stdout).toBe('2\n')
  })
})

describe('a lock whose owner is stopped', () => {
  /** Holds a lock in the name of a stopped process. */
  function heldByStopped(ws: Sandbox, path: string) {
    const child = spawn('sleep', ['60'])
    onTestFinished(() => void child.kill('SIGKILL'))
    child.kill('SIGSTOP')
    const release = tryLock(path)!
    ws.write({ [`${path}.owner`]: JSON.stringify({ pid: child.pid, cwd: '/there' }) })
    return { pid: child.pid!, release }
  }

  test('is waited for where the work is not safe to do twice, with advice', async () => {
    const ws = sandbox()
    const { pid, release } = heldByStopped(ws, ws.path('lock'))
    const said: string[] = []
    const taker = { cwd: ws.dir, signal: undefined, emit: (event: any) => said.push(event.subject) }
    const waiting = withLock(ws.path('lock'), taker, 'the installs', () => said.push('done'))
    const advice = `waiting for process ${pid} in /there to finish with the installs; it is stopped, so resume it or end it`
    await until(() => said.includes(advice))
    expect([said.includes('done'), os.isStopped(process.pid)]).toEqual([false, false])
    release()
    await waiting
    expect([said.at(-1), ws.list('.')]).toEqual(['done', ['lock']])
  })

  test('does not hold up the filling of a cache directory', async () => {
    const ws = sandbox({ 'filled/file': 'text' })
    const { release } = heldByStopped(ws, ws.path(`locks/shelf-${shortHash('sources/x')}-fill`))
    onTestFinished(release)
    const nothing = () => undefined
    const scratch: any = { pin: nothing, next: () => ws.path('filled') }
    const context: any = { cwd: ws.dir, emit: nothing, reader: { fileType: nothing } }
    const store = new DirectoryStore(ws.dir, { defer: nothing } as any, scratch, context, nothing)
    expect(ws.read(join(await store.provide('sources/x', nothing), 'file'))).toBe('text')
  })
})

onLinux('a daemon that holds the pipe of an earlier build adds no job slots', async () => {
  const ws = sandbox({ 'Cargo.toml': manifest('app'), 'src/main.rs': prints('env!("FREE")') })
  ws.write({
    'build.rs': script(`use std::process::{Command, Stdio};
      extern "C" { fn ioctl(pipe: i32, request: u64, count: *mut i32) -> i32; }
      const FIONREAD: u64 = 0x541B;
      let mut free = 0;
      unsafe { ioctl(3, FIONREAD, &mut free) };
      println!("cargo:rerun-if-changed=round\\ncargo:rustc-env=FREE={free}");
      Command::new("sh").args(["-c", "${untilGo(ws)}"]).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();`),
  })
  for (const round of '123') {
    ws.write({ round })
    expect(await ws.tpkg('run -j4')).toMatchObject({ stdout: '3\n', ran: ['app'] })
  }
})

test('more jobs than fit in the limit on open files take turns', async () => {
  const names = Array.from({ length: 24 }, (_, i) => `l${i}`)
  const ws = sandbox({ 'Cargo.toml': `[workspace]\nresolver = "2"\nmembers = ${JSON.stringify(names)}` })
  for (const name of names) ws.write({ [`${name}/Cargo.toml`]: manifest(name), [`${name}/src/lib.rs`]: '' })
  const limited = ['-c', 'ulimit -n 100; "$@" check -j64 2>&1', 'sh', process.execPath, BIN]
  expect(await ws.execAsync('sh', limited)).toContain('24 compiled')
})

onLinux('a child that a test leaves holds nothing up, and that pass is not kept', async () => {
  const ws = sandbox({ 'Cargo.toml': manifest('app') })
  ws.write({
    'src/main.rs': `fn main() {}
      fn child() -> std::process::Command { let mut it = std::process::Command::new("sh"); it.args(["-c", "${untilGo(ws)}"]); it }
      #[test] fn loud() { child().spawn().unwrap(); print!("{}", "x".repeat(1 << 20)); }
      #[test] fn quiet() { use std::process::Stdio; child().env_clear().stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap(); }`,
  })
  const { stdout } = await ws.json('test -- loud --nocapture')
  expect([/x{9,}/.exec(stdout)?.[0].length, stdout.includes('1 passed')]).toEqual([1 << 20, true])
  for (const name of ['loud', 'quiet', 'quiet']) {
    const run = await ws.tpkg(`test --cached --explain -- ${name}`)
    expect(run.stdout).toContain('1 passed')
    expect(run.stderr).toMatch(/Unobserved .*: it left a process running/)
  }
})

test("a build says that it waits for the cache's database, and then stores its result", async () => {
  const ws = sandbox({ 'src/app/main.rs': prints(1) })
  await ws.tpkg('cache stats')
  const other = openSqlite(`${ws.cache}/v1/workcache.db`, 0).exec('BEGIN IMMEDIATE')
  const build = ws.start('build app')
  await until(() => /Blocking .*database/.test(build.text.stderr)).finally(() => other.close())
  expect(await build.done).toMatchObject({ code: 0, compiled: ['app'] })
  ws.copy('src', 'two/src')
  expect((await ws.tpkg('build app', { cwd: 'two' })).compiled).toEqual([])
})

test('a linker that never answers a question holds a build up only for a while', async () => {
  const ws = sandbox({
    'src/app/main.rs': prints(1),
    '../tools/mute': '#!/bin/sh\n[ $# -gt 1 ] || exec sleep 600\nexec cc "$@"\n',
  })
  const built = await ws.tpkg('run app', { env: { RUSTFLAGS: '-Clinker=mute' } })
  expect(built).toMatchObject({ stdout: '1\n', stderr: expect.stringContaining('does not answer') })
})
