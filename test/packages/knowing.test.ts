import fc from 'fast-check'
import { expect, test } from 'vitest'
import { lineOf } from '../../src/dependencies/declarations'
import { TAKES_VALUE } from '../../src/entry/arguments'
import { manifest, prints, PROJECT, returns, sandbox } from '../support/sandbox'
import { IS_WINDOWS } from '../support/systems'
import { withImports } from './project'

test('`why` gives each way from the line that imports it, and who turned each feature on', async () => {
  const ws = withImports()
  expect((await ws.tpkg('why leaf')).stdout).toBe(`leaf v1.0.0
├── tiny v1.0.0
│   └── app v0.1 (src/app/main.rs:2)
└── util v0.1 (src/util/lib.rs:1)
    └── app v0.1 (src/app/main.rs:3)
features of leaf:
  fast  by tiny's feature more
`)
  expect((await ws.tpkg('why win')).stdout.includes('tiny v1.0.0 (off in this build)')).toBe(!IS_WINDOWS)
  expect((await ws.json('why crate:tiny@1')).matches[0].features).toEqual([
    { name: 'more', causes: [{ by: 'app', through: null, place: 'src/app/main.rs:2' }] },
  ])
  expect((await ws.tpkg('why dep')).stdout).toContain('main.rs:1')
  expect(await ws.fails('why laef')).toContain('did you mean `leaf`')
})

test('`why` and `outdated` work on a Cargo package, with its repositories', async () => {
  const ws = withImports()
  ws.commit('github.com/x/kit', { 'Cargo.toml': manifest('kit'), 'src/lib.rs': '' }, 'v0.1.0')
  const kit = `kit = { git = "file://${ws.host('github.com/x/kit')}", tag = "v0.1.0" }`
  ws.write({
    '../own/Cargo.toml': manifest('own', `[dependencies]\n${kit}\n[dev-dependencies.tiny]\nversion = "1"`),
    '../own/src/lib.rs': '',
  })
  const own = { cwd: '../own' }
  expect(await ws.fails('outdated', 65, own)).toContain('`Cargo.lock` is missing')
  expect((await ws.tpkg('why leaf', own)).stdout).toContain('own v0.1.0 (Cargo.toml:7, for the tests)')
  ws.commit('github.com/x/kit', {}, 'v0.2.0')
  ws.publish('tiny', '1.1.0', { 'src/lib.rs': '' })
  expect((await ws.json('outdated', own)).dependencies).toMatchObject([
    { id: 'kit', locked: '0.1.0', allowed: '0.1.0', newest: '0.2.0' },
    { id: 'tiny', locked: '1.0.0', allowed: '1.1.0', newest: '1.1.0' },
  ])
})

test('`outdated` changes nothing, and `update` then moves a dependency for the whole workspace', async () => {
  const ws = withImports()
  expect(await ws.fails('outdated')).toContain('tpkg.lock` is missing')
  await ws.tpkg('fetch')
  const locks = () => ['app', 'util'].map((name) => ws.read(`src/${name}/tpkg.lock`))
  const before = locks()
  ws.commit('github.com/x/dep', {}, 'v1.7')
  for (const version of ['1.2.0', '2.0.0']) ws.publish('leaf', version, { 'src/lib.rs': '' }, '[features]\nfast = []')
  expect((await ws.json('outdated')).dependencies).toEqual([
    {
      id: 'github.com/x/dep',
      origin: 'git',
      locked: '1.0',
      allowed: '1.7',
      newest: '1.7',
      places: ['src/app/main.rs:1'],
    },
    { id: 'leaf', origin: 'crate', locked: '1.0.0', allowed: '1.2.0', newest: '2.0.0', places: ['src/util/lib.rs:1'] },
  ])
  expect(locks()).toEqual(before)
  await ws.tpkg('update leaf', { cwd: 'src/util' })
  for (const lock of locks()) expect(lock).toMatch(/"leaf"\nversion = "1.2.0"/)
  ws.write({ [ws.host('github.com/x/dep')]: null })
  expect(await ws.fails('outdated')).toContain('cannot fetch `github.com/x/dep`')
})

test('a dependency is found on its line, however the manifest spells it', () => {
  const spellings = ['[dependencies]\nx = "1"', '[dependencies]\n"x".version = "1"', '\n[ dependencies . x ] # note']
  const noise = fc.constantFrom(
    '[dev-dependencies]\nx = "1"',
    '[dependencies]\nxy = "1"\n# x = "1"',
    '[features]\nx = []',
  )
  const property = fc.property(
    fc.array(noise),
    fc.constantFrom(...spellings),
    fc.constantFrom('\n', '\r\n'),
    (before, own, end) => {
      const lines = [...before, own].join('\n').split('\n')
      expect(lineOf(lines.join(end), { name: 'x', rename: null, kind: null, target: null })).toBe(lines.length)
    },
  )
  fc.assert(property, { seed: 1 })
})

test('`install --git` finds a package anywhere in a repository, and an upgrade finds it again', async () => {
  const ws = sandbox()
  const runner = (version: string) => ({ 'spec/Cargo.toml': manifest('runner', '[workspace]', { version }) })
  ws.commit('github.com/x/y', { ...runner('1.0.0'), 'spec/src/main.rs': prints(1), 'tools/gen/main.rs': prints(2) })
  const { installed } = await ws.json('install --global --debug --git https://github.com/x/y runner gen')
  expect(installed.map(({ id }: any) => id)).toEqual(['runner', 'github.com/x/y/tools/gen'])
  ws.commit('github.com/x/y', runner('1.1.0'))
  expect((await ws.json('update --global runner')).changes).toMatchObject([{ to: '1.1.0' }])
  expect(await ws.fails('install --git https://github.com/x/y runer')).toContain('did you mean `runner`')
  expect(await ws.fails('install x/y')).toContain('`github.com/x/y`')
})

test('an imported function hides no package, and an imported module does', async () => {
  const ws = sandbox({
    'src/parse/lib.rs': returns(1),
    'src/fmt/lib.rs': 'broken',
    'src/app/main.rs': `mod cli { pub fn parse() -> i64 { 2 } }\nuse cli::parse; use std::fmt;\nfn fmt(_: fmt::Error) {}\n${prints('parse() + parse::value()')}`,
  })
  expect(await ws.tpkg('run app')).toMatchObject({ stdout: '3\n', compiled: ['app', 'parse'] })
  ws.write({ 'src/app/main.rs': '// tpkg: tiny = { version = "1.2" }' })
  expect(await ws.fails('check app')).toContain('`// tpkg: crate:tiny#1.2`')
})

test('flags may come before the command, and the path hack takes the current directory', async () => {
  const ws = sandbox({ 'foo/bar/app/main.rs': prints('cfg!(run)') })
  const options = { cwd: 'foo/bar/app', env: { RUST_PATH: ws.path('out') } }
  expect((await ws.tpkg('--cfg run -j 1 --rust-path-hack run foo/bar/app', options)).stdout).toBe('true\n')
  expect(ws.exists(ws.built('foo/bar/app/app', 'out'))).toBe(true)

  const { commands } = JSON.parse(ws.read(`${PROJECT}/oclif.manifest.json`))
  const flags = Object.values<any>(commands).flatMap((command) => Object.values<any>(command.flags))
  for (const { name, char, type } of flags.filter((it) => it.name !== 'version' && it.name !== 'json'))
    for (const word of [`--${name}`, ...(char ? [`-${char}`] : [])])
      expect(TAKES_VALUE.test(word), word).toBe(type === 'option')
  const help = (await ws.tpkg('--help')).stdout
  expect(help).toMatch(/^DEPENDENCIES\n +search /m)
  for (const id of Object.keys(commands)) expect(help).toContain(`\n  ${id.split(':')[0]} `)
})
