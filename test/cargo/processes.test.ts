// What programs are started with, and how tpkg ends. These start `bin/run.js` as a program, as users do.
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { symlinkSync, truncateSync } from 'node:fs'
import { dirname } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { decodeBytes, replaceStrayBytes } from '../../src/base/bytes'
import { BIN, manifest, PROJECT, sandbox, SYSROOT, TRIPLE, until, type Sandbox } from '../support/sandbox'

const SHOWS = `pub fn show() {
  let read = |path| std::fs::read_to_string(path).unwrap();
  let mut lines: Vec<_> = (read("/proc/self/status") + &read("/proc/self/limits")).lines()
    .filter(|it| it.starts_with("SigIgn") || it.starts_with("Max open")).map(String::from).collect();
  lines.extend((3..20).filter_map(|fd| Some(format!("{fd} {:?}", std::fs::read_link(format!("/proc/self/fd/{fd}")).ok()?))));
  lines.extend(["a-b", "BYTES", "PWD", "SHLVL", "_", "TPKG_LAUNCH_1"].map(|name| format!("{name} {:?}", std::env::var_os(name))));
  std::fs::write("state", lines.join("\\n")).unwrap();
  std::fs::write("args", format!("{:?}", std::env::args_os().skip(1).collect::<Vec<_>>())).unwrap();
  std::fs::write("pid", std::process::id().to_string()).unwrap();
}`
const WAITS = `std::fs::write("began", "").unwrap();
  while !std::path::Path::new("go").exists() { std::thread::sleep(std::time::Duration::from_millis(10)); }`

const shower = () =>
  sandbox({
    'Cargo.toml': manifest('app', '[[test]]\nname = "own"\nharness = false'),
    'src/lib.rs': `/// \`\`\`\n/// app::show()\n/// \`\`\`\n${SHOWS}`,
    'src/main.rs': 'fn main() { app::show() }',
    'tests/own.rs': 'fn main() { app::show() }',
  })

/** Runs a line from a parent that has changed all that a child inherits, and returns what the program found. */
async function seen(ws: Sandbox, line: string, args = `-- '' "$byte" 'a b'`) {
  ws.write({ state: null })
  const setUp = `trap '' HUP INT; ulimit -Sn 200; byte=$(printf '\\351\\00141'); echo $$ >started`
  const start = `exec env -u PWD -u SHLVL -u _ a-b=1 BYTES="$byte" ${line} ${args} 3<Cargo.toml 12<src/lib.rs`
  await ws.execAsync('bash', ['-c', `${setUp}; ${start}`])
  // The C library has its own uses for the signals from 32 on.
  const state = ws.read('state').replace(/(?<=^SigIgn:\s)\w{9}/, '')
  return { state, args: ws.read('args'), samePid: ws.read('started').trim() === ws.read('pid') }
}

/** Starts tpkg in a group of its own, and returns the way to signal that group once a program waits. */
function started(ws: Sandbox, ...[program, ...args]: string[]) {
  ws.write({ began: null, go: null })
  const child = spawn(program, args, { cwd: ws.dir, env: ws.env, detached: true, stdio: 'ignore' })
  const ended = once(child, 'exit')
  onTestFinished(() => void (child.exitCode ?? child.signalCode ?? process.kill(-child.pid!, 'SIGKILL')))
  return async (signal: NodeJS.Signals) => {
    await until(() => ws.exists('began'))
    process.kill(-child.pid!, signal)
    ws.write({ go: '' })
    return ended
  }
}

describe.runIf(process.platform === 'linux')('on Linux', () => {
  test('programs, tests and plug-ins get what they get from Cargo', async () => {
    const ws = shower()
    const cargos = await seen(ws, 'cargo run --target-dir ../theirs')
    expect(cargos).toMatchObject({ state: expect.stringMatching(/ 200 [^]*^12 [^]*\\xE9/m), samePid: true })
    symlinkSync(ws.path('../theirs/debug/app'), ws.path('../tools/cargo-show'))
    symlinkSync(`${PROJECT}/tpkg-shim/cargo`, ws.path('linked'))

    for (const line of [`${BIN} run`, `${BIN} run`, `bash ${BIN} cargo run`])
      expect(await seen(ws, line)).toEqual(cargos)
    for (const line of ['./linked show', `${BIN} cargo show`])
      expect(await seen(ws, line)).toEqual({ ...cargos, args: cargos.args.replace('[', '["show", "--", ') })
    expect(await seen(ws, `${BIN} test --test own`)).toEqual({ ...cargos, samePid: false })
    expect((await seen(ws, `${BIN} cargo test --doc`, '')).state).toBe(cargos.state)

    // A damaged launcher is compiled again, and a shell stands in for one that cannot be.
    const launchers = ws.list(`${ws.cache}/v1/launcher`).filter((name) => !name.endsWith('.sum'))
    const damage = () => launchers.forEach((name) => truncateSync(`${ws.cache}/v1/launcher/${name}`, 5000))
    damage()
    expect((await seen(ws, './linked show')).samePid).toBe(true)
    damage()
    ws.write({ '../tools/cc': '#!/bin/sh\nexit 1\n' })
    expect((await seen(ws, './linked show')).state).toBe(cargos.state)
  })

  test('a kept pass tells bytes apart, and is observed through the launcher', async () => {
    const ws = shower()
    ws.write({ 'tests/own.rs': 'fn main() {}', 'src/main.rs': null })
    const line = `trap '' HUP; for byte in 351 351 352; do ${BIN} test --cached --test own -- "$(printf "\\\\$byte")"; done 2>&1`
    const verbs = (await ws.execAsync('sh', ['-c', line])).match(/Running|Cached/g)
    expect(verbs).toEqual(['Running', 'Cached', 'Running'])
  })

  test('the launcher compiles without a warning', () => {
    for (const form of ['-DADDON', '-UADDON']) {
      const args = ['-Wall', '-Wextra', '-Werror', '-fsyntax-only', form, `${PROJECT}/runtime/launcher/launcher.c`]
      expect(spawnSync('cc', args, { encoding: 'utf8' })).toMatchObject({ status: 0, stderr: '' })
    }
  })
})

test('a build dies of the signal that interrupts it, and outlives one that is ignored', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('app'),
    'build.rs': `fn main() { ${WAITS} }`,
    'src/main.rs': 'fn main() { std::process::abort() }',
  })
  expect(await started(ws, BIN, 'build')('SIGTERM')).toEqual([null, 'SIGTERM'])
  expect(ws.list(`${ws.cache}/v1/tmp`)).toEqual([])
  expect(await started(ws, 'nohup', BIN, 'run')('SIGHUP')).toEqual([null, 'SIGABRT'])

  const env = { [`CARGO_TARGET_${TRIPLE.toUpperCase().replaceAll('-', '_')}_RUNNER`]: 'missing' }
  for (const command of ['run', 'test'])
    expect(await ws.execAsync('sh', ['-c', `trap '' HUP; ${BIN} ${command} 2>&1; echo $?`], { env })).toMatch(
      /error: cannot run `missing`: no such program\n65\n$/,
    )
})

test.skipIf(spawnSync('rustup', ['--version']).error)(
  'a linked toolchain keeps its libraries on the path',
  async () => {
    const ws = sandbox({
      'Cargo.toml': manifest('app'),
      'src/main.rs': 'fn main() { for (name, value) in std::env::vars() { println!("{name}={value}") } }',
    })
    // rustc takes the place of its own library for the toolchain's, so that one is a copy.
    const link = `mkdir -p ../own/lib && cp -R "$0/bin" ../own && ln -s "$0"/lib/* ../own/lib
    for it in "$0"/lib/librustc_driver*; do rm "../own/lib/\${it##*/}"; ln "$it" ../own/lib || cp "$it" ../own/lib; done
    rustup toolchain link own "$PWD/../own"`
    const rustup = dirname(spawnSync('sh', ['-c', 'command -v rustup'], { encoding: 'utf8' }).stdout)
    const env = { PATH: `${rustup}:${ws.env.PATH}`, RUSTUP_TOOLCHAIN: 'own' }
    ws.exec('sh', ['-ec', link, SYSROOT], { env: { PATH: env.PATH } })
    expect((await ws.tpkg('cargo run', { env })).stdout).toMatch(/_LIBRARY_PATH=.*\/own\/lib\b/)
  },
)

test('text keeps any bytes', () => {
  const bytes = Buffer.from([0x61, 0xe9, 0xf0, 0x90, 0x82, 0x80, 0xed, 0xb2, 0x80, 0xc3])
  expect(replaceStrayBytes(decodeBytes(bytes), (byte) => `<${byte.toString(16)}>`)).toBe(
    'a<e9>\u{10080}<ed><b2><80><c3>',
  )
})
