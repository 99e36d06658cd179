// What only Windows has. These need no git, and are the part that CI runs under Wine.
import { execFileSync, spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import * as fs from 'node:fs'
import { build as bundle } from 'esbuild'
import { describe, expect, onTestFinished, test } from 'vitest'
import { os } from '../../src/os'
import { join, systemForm } from '../../src/os/path'
import { Store } from '../../src/workcache/store'
import { BIN, manifest, prints, PROJECT, returns, sandbox, script, TRIPLE, until } from '../support/sandbox'
import { IS_WINDOWS } from '../support/systems'

/** It says that it runs, and then waits for the file `stop`. */
const WAITS = `fn main() { println!("up"); while !std::path::Path::new("stop").exists() { std::thread::sleep(std::time::Duration::from_millis(20)) } }`
const isAlive = (file: string) => os.isAlive(Number(fs.readFileSync(file, 'utf8')))

describe.runIf(IS_WINDOWS)('on Windows', () => {
  test('crates see their paths as under Cargo, and a second checkout compiles only what holds its own', async () => {
    const ws = sandbox({
      'my app/Cargo.toml': manifest('app', '[dependencies]\ngen = "1"\ndep.path = "dep"'),
      'my app/dep/Cargo.toml': manifest('dep'),
      'my app/dep/src/lib.rs': returns(1),
      'my app/src/main.rs': `fn main() { println!("{} {} {} {}", file!() == r"src\\main.rs", dep::value(), gen::N, env!("CARGO_MANIFEST_DIR")) }`,
    })
    ws.publish('gen', '1.0.0', {
      'build.rs': script(
        'assert!(!out.to_str().unwrap().contains(\'/\')); std::fs::write(out.join("n"), "7").unwrap();',
      ),
      'src/lib.rs': 'pub const N: u8 = include!(concat!(env!("OUT_DIR"), "/n"));',
    })
    ws.copy('my app', 'other')
    const printed = (dir: string) => `true 1 7 ${systemForm(ws.path(dir))}\n`
    expect((await ws.tpkg('cargo run', { cwd: 'my app' })).stdout).toBe(printed('my app'))
    expect(await ws.tpkg('cargo run', { cwd: 'other' })).toMatchObject({ stdout: printed('other'), compiled: ['app'] })
    expect((await ws.tpkg('cargo build', { cwd: 'OTHER' })).compiled).not.toContain('dep')
  })

  test('a variable is one whatever its case, and RUST_PATH has semicolons', async () => {
    const ws = sandbox({
      'a/src/app/main.rs': prints('format!("{}{}", env!("Word"), dep::value())'),
      'b/src/dep/lib.rs': returns(1),
    })
    const RUST_PATH = `${systemForm(ws.path('a')).toLowerCase()};${ws.path('b')}`
    const run = (more: object) =>
      ws.tpkg('run app', { env: { RUST_PATH, PATH: undefined, Path: ws.env.PATH, ...more } })
    expect((await run({ word: 'x' })).stdout).toBe('x1\n')
    expect(await run({ WORD: 'x' })).toMatchObject({ stdout: 'x1\n', compiled: [] })
    expect(await run({ wORD: 'y' })).toMatchObject({ stdout: 'y1\n', compiled: ['app'] })
  })

  test('a program is rebuilt, installed again and removed while it runs, and prefer needs no link', async () => {
    const ws = sandbox({ 'src/app-1.0/main.rs': WAITS, 'src/app-2.0/main.rs': prints(2) })
    const installed = ws.bin('app.exe')
    await ws.tpkg('install app#1.0 --debug')
    const running = ws.start('run app#1.0')
    const other = spawn(installed, { cwd: ws.dir, stdio: 'ignore' })
    await until(() => running.text.stdout)
    ws.write({ 'src/app-1.0/main.rs': prints(1) })
    expect((await ws.tpkg('run app#1.0')).stdout).toBe('1\n')
    for (const version of ['1.0', '2.0']) await ws.tpkg(`install app#${version} --debug`)
    expect(ws.exec(installed)).toBe('2\n')
    await ws.tpkg('prefer app#1.0')
    expect(ws.exec(installed)).toBe('1\n')
    await ws.tpkg('clean')
    for (const version of ['1.0', '2.0']) await ws.tpkg(`uninstall app#${version}`)
    expect(ws.list(`bin/${TRIPLE}`).filter((name) => name.startsWith('app'))).toEqual([])
    ws.write({ stop: '' })
    expect((await running.done).code).toBe(0)
    await until(() => other.exitCode === 0)
  })

  test('a script shares the job slots, and Cargo waits for the lock on target/', async () => {
    const counts = `#[link(name = "kernel32")] extern "system" { fn OpenSemaphoreA(a: u32, b: i32, c: *const u8) -> usize; fn WaitForSingleObject(a: usize, b: u32) -> u32; }
      let name = format!("{}\\0", std::env::var("CARGO_MAKEFLAGS").unwrap().rsplit('=').next().unwrap());
      let semaphore = unsafe { OpenSemaphoreA(0x100002, 0, name.as_ptr()) };
      let tokens = (0..9).take_while(|_| unsafe { WaitForSingleObject(semaphore, 500) } == 0).count();
      std::fs::write("../tokens", tokens.to_string()).unwrap();
      while !std::path::Path::new("../stop").exists() { std::thread::sleep(std::time::Duration::from_millis(20)) }`
    const ws = sandbox({ 'app/Cargo.toml': manifest('app'), 'app/src/lib.rs': '', 'app/build.rs': script(counts) })
    const building = ws.start('cargo build -j3', { cwd: 'app' })
    await until(() => ws.exists('tokens') && ws.read('tokens'))
    expect(ws.read('tokens')).toBe('2')
    const { stderr } = spawnSync('cargo', ['build'], {
      cwd: ws.path('app'),
      env: ws.env,
      timeout: 4000,
      encoding: 'utf8',
    })
    expect(stderr).toContain('Blocking')
    ws.write({ stop: '' })
    expect((await building.done).code).toBe(0)
  })

  test('cancelling a build ends its script, and what that has started', async () => {
    // Wine's taskkill ends no tree, so there the script stands for its child.
    const env = process.env.WINEPREFIX ? { CHILD: '1' } : {}
    const starts = `if std::env::var("CHILD").is_ok() { std::fs::write("../pid", std::process::id().to_string()).unwrap(); loop { std::thread::park() } }
      std::process::Command::new(std::env::current_exe().unwrap()).env("CHILD", "1").status().unwrap();`
    const ws = sandbox({ 'app/Cargo.toml': manifest('app'), 'app/src/lib.rs': '', 'app/build.rs': script(starts) })
    const cancels = `const stop = new AbortController()
      setInterval(() => require('fs').existsSync('../pid') && stop.abort(), 50).unref()
      require(process.argv[1]).build({ signal: stop.signal }).catch((error) => console.log(error.code))`
    expect(await ws.execAsync(process.execPath, ['-e', cancels, `${BIN}/../..`], { cwd: 'app', env })).toBe(
      'cancelled\n',
    )
    await until(() => !isAlive(ws.path('pid')))
  })

  test('a command line may be over the limit, and a batch file may wrap rustc', async () => {
    const cfgs = `for i in 0..2000 { println!("cargo::rustc-check-cfg=cfg(a_name_of_some_length_{i})") }`
    const ws = sandbox({ 'Cargo.toml': manifest('app'), 'src/main.rs': prints(1), 'build.rs': script(cfgs) })
    expect((await ws.tpkg('run')).stdout).toBe('1\n')
    ws.write({ '../wrap.cmd': '@echo off\r\necho x>>"%~dp0wrapped"\r\n%*\r\n' })
    expect((await ws.tpkg('run', { env: { RUSTC_WRAPPER: ws.path('../wrap.cmd') } })).stdout).toBe('1\n')
    expect(ws.exists('../wrapped')).toBe(true)
  })

  test('a program finds a DLL of its workspace, and its exit code is passed on whole', async () => {
    const ws = sandbox({
      'Cargo.toml': manifest('app', '[dependencies]\ndep.path = "dep"'),
      'src/main.rs': 'fn main() { std::process::exit(dep::value() as i32) }',
      'dep/Cargo.toml': manifest('dep', '[lib]\ncrate-type = ["dylib"]'),
      'dep/src/lib.rs': returns(1000),
    })
    for (const line of ['run', 'cargo run']) expect((await ws.try(line)).code).toBe(1000)
  })

  test("cmd finds tpkg's cargo, which hands the rest to cargo.exe", async () => {
    const ws = sandbox({ 'Cargo.toml': manifest('app'), 'src/main.rs': prints(1) })
    const using = `for /f "delims=" %%i in ('node.exe ${systemForm(BIN)} env --cargo --shell cmd') do @call %%i`
    ws.write({ '../use.cmd': `@echo off\r\n${using}\r\ncall cargo run\r\ncall cargo pkgid\r\n` })
    const line = ['/c', systemForm(ws.path('../use.cmd'))]
    expect(execFileSync('cmd.exe', line, { cwd: ws.dir, env: ws.env, encoding: 'utf8', stdio: 'pipe' })).toMatch(
      /^1\npath\+file/,
    )
    expect((await ws.tpkg('cargo build')).compiled).toEqual([])
    expect((await ws.tpkg('env')).stdout).toMatch(/^\$env:PATH = '[A-Z]:\\/)
  })

  test('a package has one ID, whatever its letter case and separators', async () => {
    const ws = sandbox({ 'src/group/hello/main.rs': prints(1) })
    for (const name of ['GROUP\\HELLO', '.\\SRC\\Group\\Hello\\', 'group/hello'])
      await ws.tpkg(`install --debug ${name}`)
    expect((await ws.json('list')).packages.map(({ id }) => id)).toEqual(['group/hello'])
    expect(ws.list('../cache/v1/tmp')).toEqual([])
  })

  test('a file that is in use is stored a second time', async () => {
    const ws = sandbox({ 'src/app/main.rs': WAITS })
    await ws.tpkg('build')
    fs.copyFileSync(ws.built('app/app.exe'), ws.path('own.exe'))
    const child = spawn(ws.path('own.exe'), { cwd: ws.dir })
    await once(child.stdout, 'data')
    let made = 0
    const store = new Store(ws.path('blobs'), () => ws.path(`free-${made++}`))
    const copied = await store.add(ws.path('own.exe'), true)
    const linked = await store.add(ws.path('own.exe')).finally(() => ws.write({ stop: '' }))
    await once(child, 'close')
    expect(linked).toEqual(copied)
  })

  test('processes take turns at a lock that each of them removes', async () => {
    const ws = sandbox()
    const source = `import { tryLock } from './src/files/lock'; for (let i = 0; i < 1000; i++) tryLock('lock', true)?.()`
    const outfile = join(PROJECT, 'dist', `locking-${process.pid}.js`)
    onTestFinished(() => fs.rmSync(outfile))
    await bundle({
      stdin: { contents: source, resolveDir: PROJECT },
      outfile,
      bundle: true,
      platform: 'node',
      packages: 'external',
    })
    const runs = [1, 2, 3].map(() => ws.execAsync(process.execPath, [outfile]))
    expect(await Promise.all(runs)).toEqual(['', '', ''])
  })

  test('a forbidden name and confinement are refused, and the doctor wants no C compiler', async () => {
    const ws = sandbox({ 'src/app/main.rs': prints(1) })
    expect(await ws.fails('init aux', 2)).toContain('names a device')
    expect(await ws.fails('build --confine')).toContain('cannot confine')
    const { findings } = await ws.json('doctor')
    expect(findings.find(({ name }) => name === 'build').status).toBe('ok')
  })
})
