// Each fixture's units must be those of Cargo's own unit graph.
import { expect, test } from 'vitest'
import { cargoUnits, optionsOf, tpkgUnits, withoutHostDebuginfo } from '../support/oracle'
import { manifest, sandbox, TRIPLE, type Sandbox } from '../support/sandbox'

const LIB = { 'src/lib.rs': '' }
const SCRIPT = { 'build.rs': 'fn main() {}' }
const TARGET = `--target=${TRIPLE}`

async function compare(ws: Sandbox, commands: string[], { cwd = '.', env = {} } = {}) {
  for (const command of commands) {
    const [intent, ...flags] = command.split(' ')
    const all = { ...ws.env, ...env }
    const theirs = cargoUnits(ws.path(cwd), all, [intent, ...flags])
    const seen = intent === 'check' ? withoutHostDebuginfo : (lines: string[]) => lines
    expect(seen(await tpkgUnits(ws.path(cwd), all, intent, optionsOf(flags))), command).toEqual(seen(theirs))
    expect(theirs.length).toBeGreaterThan(0)
  }
}

function withRegistry(files) {
  const ws = sandbox(files)
  const features = ['normal', 'build', 'dev', 'mac', 'win', 'weak', 'far', 'unix']
    .map((name) => `${name} = []`)
    .join('\n')
  ws.publish('shared', '1.0.0', { ...LIB, ...SCRIPT }, `[features]\ndefault = ["std"]\nstd = []\n${features}`)
  ws.publish('shared', '2.0.0', LIB, '[lib]\nname = "shared_two"\n[features]\nx = []')
  ws.publish(
    'mac',
    '1.0.0',
    LIB,
    '[lib]\nproc-macro = true\n[dependencies]\nshared = { version = "1", features = ["mac"] }',
  )
  ws.publish('winonly', '1.0.0', LIB, '[dependencies]\nshared = { version = "1", features = ["far"] }')
  ws.publish(
    'opt',
    '1.0.0',
    LIB,
    '[features]\nf = []\ng = []\n[dependencies]\nshared = { version = "1", features = ["weak"] }',
  )
  ws.publish('native-sys', '1.0.0', { ...LIB, ...SCRIPT }, 'links = "native"')
  return ws
}

const DEPENDENCIES = `
[dependencies]
shared = { version = "1", default-features = false, features = ["normal"] }
new-name = { package = "shared", version = "2", optional = true }
opt = { version = "1", optional = true }
mac = "1"
native-sys = "1"
[build-dependencies]
shared = { version = "1", features = ["build"] }
[dev-dependencies]
shared = { version = "1", features = ["dev"] }
[target.'cfg(windows)'.dependencies]
shared = { version = "1", features = ["win"] }
winonly = "1"
[target.'cfg(all(unix, not(target_os = "none")))'.build-dependencies]
shared = { version = "1", features = ["unix"] }
[features]
default = ["weak"]
weak = ["opt?/f"]
strong = ["opt/g"]
late = ["opt"]
renamed = ["dep:new-name", "new-name/x"]
[[bin]]
name = "extra"
path = "src/extra.rs"
required-features = ["strong", "opt/g"]
[[test]]
name = "own"
harness = false
`
const TARGETS = {
  ...LIB,
  ...SCRIPT,
  'src/main.rs': '',
  'src/extra.rs': '',
  'tests/own.rs': '',
  'examples/e.rs': '',
  'benches/b.rs': '',
}

test.each(['2018', '2021', '2024'])(
  'features, platforms and targets under the resolver of edition %s',
  async (edition) => {
    const ws = withRegistry({ 'Cargo.toml': manifest('app', DEPENDENCIES, { edition }), ...TARGETS })
    const features = [
      '--features=strong',
      '--features=late,renamed',
      '--features=opt/f --no-default-features',
      '--all-features',
    ]
    const selections = [
      '--lib',
      '--bins',
      '--bin=app',
      '--example=e',
      '--examples',
      '--test=own',
      '--tests',
      '--benches',
      '--bench=b',
      '--all-targets',
    ]
    await compare(ws, [
      'build',
      `build ${TARGET}`,
      'check',
      'test',
      'test --doc',
      'test --lib',
      'bench',
      ...[...features, ...selections].map((it) => `build ${it}`),
    ])
    expect(await tpkgUnits(ws.dir, ws.env, 'install')).toEqual(
      cargoUnits(ws.dir, ws.env, ['build', '--release', '--bins', '-Zavoid-dev-deps']),
    )
  },
)

test.each(['', 'resolver = "2"'])('members of a virtual workspace with `%s`', async (resolver) => {
  const ws = withRegistry({
    'Cargo.toml': `[workspace]\nmembers = ["crates/*"]\ndefault-members = ["crates/a", "crates/m"]\n${resolver}\n[workspace.dependencies]\nshared = "1"`,
    'crates/a/Cargo.toml': manifest(
      'a',
      '[dependencies]\nshared.workspace = true\nm.path = "../m"\n[features]\nx = []\n[dev-dependencies]\nb.path = "../b"',
    ),
    'crates/b/Cargo.toml': manifest(
      'b',
      '[dependencies]\nshared = { workspace = true, features = ["normal"] }\na.path = "../a"\n[features]\ny = ["a/x"]',
    ),
    'crates/m/Cargo.toml': manifest(
      'm',
      '[lib]\nproc-macro = true\n[dependencies]\nshared = { version = "1", features = ["mac"] }',
    ),
    'crates/a/src/lib.rs': '',
    'crates/b/src/lib.rs': '',
    'crates/m/src/lib.rs': '',
    'crates/m/tests/t.rs': '',
  })
  const selections = [
    '',
    ' --package=a',
    ' --package=b --features=y',
    ' --workspace --features=b/y',
    ' --workspace --exclude=b',
    ' --release',
  ]
  await compare(ws, [...selections.map((it) => `build${it}`), 'test --workspace', 'check --workspace'])
  await compare(ws, ['build'], { cwd: 'crates/b' })
})

test('profiles: overrides, inheritance, configuration and variables', async () => {
  const profiles = `
    [profile.dev]\npanic = "abort"\nopt-level = 1
    [profile.dev.package."*"]\nopt-level = 2
    [profile.dev.package."shared@1"]\nopt-level = "z"\ndebug = "line-tables-only"
    [profile.dev.build-override]\nopt-level = 3\ncodegen-units = 7
    [profile.release]\noverflow-checks = true\ncodegen-units = 1
    [profile.small]\ninherits = "release"\nstrip = true\ndebug = 1`
  const ws = withRegistry({ 'Cargo.toml': manifest('app', DEPENDENCIES + profiles), ...TARGETS })
  await compare(ws, [
    'build',
    'test',
    'bench',
    'build --release',
    'build --profile=small',
    'build --all-targets',
    `build --release ${TARGET}`,
  ])
  ws.write({ '.cargo/config.toml': '[profile.release]\ndebug = true\n[profile.release.package.mac]\nopt-level = 1' })
  await compare(ws, ['build --profile=small', 'build --release'], {
    env: { CARGO_PROFILE_RELEASE_OPT_LEVEL: 's', CARGO_PROFILE_RELEASE_BUILD_OVERRIDE_DEBUG: 'false' },
  })
})
