// `$CARGO` leads back to tpkg for the user's programs, and is Cargo itself for whatever is cached.
import { expect, test } from 'vitest'
import { BIN, manifest, prints, PROJECT, sandbox, script, SYSROOT } from '../support/sandbox'

const XTASK = `fn main() {
  let cargo = std::env::var("CARGO").unwrap();
  println!("run={cargo}\\ncompiled={}\\nscript={}", env!("CARGO"), env!("SCRIPT_CARGO"));
  if cargo.contains("tpkg-shim") {
    assert!(std::process::Command::new(cargo).args(["build", "-p", "app"]).status().unwrap().success());
  }
}
#[test] fn nested() { main() }
`

test('programs, tests and plug-ins build through tpkg', async () => {
  const ws = sandbox({
    'Cargo.toml': manifest('xtask', '[workspace]\nmembers = ["app"]'),
    'build.rs': script('println!("cargo:rustc-env=SCRIPT_CARGO={}", std::env::var("CARGO").unwrap());'),
    'src/main.rs': XTASK,
    'app/Cargo.toml': manifest('app'),
    'app/src/main.rs': prints(1),
    '../tools/cargo-again': '#!/bin/sh\nexec "$CARGO" build -p app\n',
  })
  const ours = ({ stdout }: { stdout: string }) => [...stdout.matchAll(/(\w+)=.*tpkg-shim/g)].map(([, name]) => name)
  await ws.tpkg('cargo build -p app')
  for (const line of ['cargo run', 'cargo run', 'run', 'cargo test -- --nocapture', 'test -- --nocapture']) {
    const result = await ws.tpkg(line)
    expect(ours(result), line).toEqual(['run'])
    expect(result.stderr, line).not.toMatch(/Compiling app/)
  }
  expect((await ws.tpkg('cargo again')).compiled).toEqual([])

  const cached = await ws.tpkg('test --cached -- --nocapture')
  expect(ours(cached)).toEqual([])
  const CARGO = /run=(.*)/.exec(cached.stdout)![1]
  expect((await ws.tpkg('cargo run', { env: { CARGO } })).stdout).toContain(`run=${CARGO}\n`)
})

test.runIf(/\/toolchains\/[^/]+$/.test(SYSROOT))(
  "compiles and programs get the variables that rustup's Cargo sets",
  async () => {
    const variable = (name: string) => `std::env::var("${name}").unwrap()`
    const ws = sandbox({
      'Cargo.toml': manifest('app'),
      'src/main.rs': prints(
        `[env!("CARGO_HOME").into(), ${variable('RUSTUP_HOME')} + "/toolchains/" + &${variable('RUSTUP_TOOLCHAIN')}].join(" ")`,
      ),
    })
    expect((await ws.tpkg('cargo run')).stdout).toBe(`${ws.env.HOME}/.cargo ${SYSROOT}\n`)
  },
)

test("a copy of tpkg's `cargo` finds tpkg on PATH, and fails as Cargo does when its messages are lost", () => {
  const ws = sandbox({ 'Cargo.toml': manifest('app'), 'src/main.rs': prints(1) })
  ws.write({
    '../copy/cargo': ws.read(`${PROJECT}/tpkg-shim/cargo`),
    '../tools/tpkg': `#!/bin/sh\nexec '${BIN}' "$@"\n`,
  })
  const build = (to: string) => ws.exec('sh', ['-c', `../copy/cargo build --message-format=json 2>&1 >${to}; echo $?`])
  expect(build('/dev/full')).toMatch(/Units 1 compiled[^]*\n101\n$/)
  expect([build('/dev/full'), build('/dev/null')].map((text) => text.split('\n').at(-2))).toEqual(['101', '0'])
})
