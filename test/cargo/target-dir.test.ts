// What is in `target/`, and in the directory like it from which tpkg's own commands start programs.
import { spawn } from 'node:child_process'
import * as fs from 'node:fs'
import { expect, onTestFinished, test } from 'vitest'
import { sha256 } from '../../src/files/hash'
import { ownForm } from '../../src/os/path'
import { manifest, sandbox, script, until } from '../support/sandbox'
import { dylib, IS_LINUX, IS_WINDOWS, onLinux } from '../support/systems'

const writes = (text: string) => `std::fs::write(out.join("n"), ${text}).unwrap();`

test("every OUT_DIR is in target/ and lasts without the cache, and only intermediate files share the store's", async () => {
  const ws = sandbox({
    'one/Cargo.toml': manifest('app', '[dependencies]\ndep = "1"'),
    'one/build.rs': script(writes('"own"')),
    'one/src/main.rs': `fn main() {
      println!("{} {}", std::fs::read_to_string(concat!(env!("OUT_DIR"), "/n")).unwrap(), env!("OUT_DIR")) }`,
  })
  ws.publish('dep', '1.0.0', {
    'src/lib.rs': '',
    'build.rs': script(`${writes('"fetched"')} println!("cargo:rustc-link-search={}", out.display());`),
  })
  ws.copy('one', 'two')
  // The two forms name sources differently, which only an ELF file can have filled in later.
  await ws.tpkg(IS_LINUX ? 'build' : 'cargo build', { cwd: 'one' })

  const built = await ws.tpkg('cargo build --message-format=json', { cwd: 'two' })
  // The program holds the path of its OUT_DIR.
  expect(built).toMatchObject({ compiled: ['app'], ran: ['app'] })
  const runs = built.stdout
    .split('\n')
    .flatMap((line) => (line.includes('build-script-executed') ? JSON.parse(line) : []))
  const [own, fetched] = ['app', 'dep'].map((name) =>
    runs.find((it) => ownForm(it.out_dir).includes(`/build/${name}-`)),
  )
  expect(fetched.linked_paths).toEqual([fetched.out_dir])
  for (const { out_dir } of runs)
    expect(ownForm(out_dir)).toMatch(/\/two\/target\/debug\/build\/\w+-[0-9a-f]{16}\/out$/)

  const deps = (pattern: RegExp) =>
    fs.statSync(
      ws.path(
        'two/target/debug/deps',
        ws.list('two/target/debug/deps').find((it) => pattern.test(it))!,
      ),
    )
  if (!IS_WINDOWS)
    expect(deps(/^app-\w+$/)).toMatchObject({ ino: fs.statSync(ws.path('two/target/debug/app')).ino, nlink: 2 })
  expect(deps(/^app-\w+\.d$/).size).toBeGreaterThan(0)
  expect(deps(/rlib$/).nlink).toBeGreaterThan(1)
  expect(deps(/rlib$/).mode & 0o111).toBe(0)

  fs.writeFileSync(`${own.out_dir}/n`, 'edited')
  expect(await ws.tpkg('cargo run', { cwd: 'two' })).toMatchObject({ compiled: [], stdout: `own ${own.out_dir}\n` })
  // Without the stored files the scripts have to run again.
  for (const digest of ['own', 'fetched'].map(sha256))
    fs.rmSync(`${ws.cache}/v1/blobs/${digest.slice(0, 2)}/${digest}`, { force: !IS_LINUX })
  ws.write({ 'two/target': null })
  expect((await ws.tpkg('cargo build', { cwd: 'two' })).ran).toEqual(['app', 'dep'])

  ws.withoutCache()
  expect(ws.exec(ws.path('two/target/debug/app'))).toBe(`own ${own.out_dir}\n`)
  expect(ws.read(`${fetched.out_dir}/n`)).toBe('fetched')
})

test('a write to a linked library in target/ is noticed, and harms no other checkout', async () => {
  const ws = sandbox({
    'one/Cargo.toml': manifest('app'),
    'one/src/lib.rs': 'pub fn f() -> u8 { 7 }',
    'one/src/main.rs': 'fn main() { println!("{}", app::f()) }',
  })
  ws.copy('one', 'two')
  await ws.tpkg('cargo build --lib', { cwd: 'one' })
  const library = ws.path(
    'one/target/debug/deps',
    ws.list('one/target/debug/deps').find((it) => it.endsWith('.rlib'))!,
  )
  fs.writeFileSync(library, Buffer.alloc(fs.statSync(library).size))
  expect((await ws.tpkg('cargo run', { cwd: 'two' })).stdout).toBe('7\n')
  await ws.tpkg('cargo build --lib', { cwd: 'one' })
  expect(ws.read(library)).toMatch(/^!<arch>/)
})

onLinux("a build waits for Cargo's lock, and gives it up before the program starts", async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app'),
    'src/main.rs': `fn main() { let args = ["-n", "target/debug/.cargo-lock", "echo", "free"];
      std::process::Command::new("flock").args(args).status().unwrap(); }`,
    'target/debug/.cargo-lock': '',
  })
  const holder = spawn('flock', ['target/debug/.cargo-lock', 'sh', '-c', 'touch held; cat'], { cwd: ws.dir })
  onTestFinished(() => void holder.stdin.end())
  await until(() => ws.exists('held'))
  const run = ws.start('cargo run')
  await until(() => run.text.stderr.includes('Blocking waiting for file lock'))
  expect(run.text.stderr).not.toContain('Compiling')
  holder.stdin.end()
  expect(await run.done).toMatchObject({ code: 0, stdout: 'free\n' })
})

test('a build whose OUT_DIR another command changes meanwhile still compiles its own files', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app'),
    'build.rs': script(writes('std::env::var("N").unwrap()')),
    'src/main.rs': 'fn main() { println!("{}", include_str!(concat!(env!("OUT_DIR"), "/n"))) }',
  }).withShim()
  const BEFORE_RUSTC = '[ $crate != app ] || { touch ../waits; while [ ! -e ../go ]; do sleep 0.05; done; }'
  const slow = ws.start('run', { env: { N: '1', BEFORE_RUSTC } })
  await until(() => ws.exists('../waits'))
  expect((await ws.tpkg('run', { env: { N: '2' } })).stdout).toBe('2\n')
  ws.write({ '../go': '' })
  expect(await slow.done).toMatchObject({ code: 0, stdout: '1\n' })
  for (const N of ['1', '2']) expect((await ws.tpkg('run', { env: { N } })).stdout).toBe(`${N}\n`)
})

test("tpkg's own commands start each profile's programs from a directory like Cargo's, which goes with clean", async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app', '[lib]\ncrate-type = ["cdylib"]\n[profile.dist]\ninherits = "release"'),
    'build.rs': script(writes('out.iter().rev().nth(3).unwrap().to_str().unwrap()')),
    'src/lib.rs': '',
    'src/main.rs': `fn main() { let own = std::env::current_exe().unwrap();
      std::fs::create_dir(concat!(env!("OUT_DIR"), "/made")).unwrap();
      println!("{} {} {}", own.iter().rev().nth(1).unwrap().to_str().unwrap(), own.with_file_name("${dylib('app')}").exists(),
        include_str!(concat!(env!("OUT_DIR"), "/n"))) }`,
  })
  expect((await ws.tpkg('run --release')).stdout).toBe('release true release\n')
  expect((await ws.tpkg('run --profile dist')).stdout).toBe('dist true dist\n')
  expect(ws.exists(ws.built('app/app', '.rust'))).toBe(true)
  await ws.tpkg('clean')
  expect(ws.list('.rust/build')).toEqual([])
  expect(await ws.tpkg('run --release')).toMatchObject({ stdout: 'release true release\n', compiled: [] })
})
