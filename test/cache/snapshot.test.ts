// After an edit, a command goes on from the plan and the units of its last run, but only where those still hold.

import { readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import * as api from '../../src/index'
import { KINDS, project } from '../support/kinds'
import { manifest, prints, returns, sandbox, script, until } from '../support/sandbox'
import { EXE, onLinux } from '../support/systems'

const resumed = ({ stderr }) => stderr.includes('Resuming')

describe.each(KINDS)('%s', (kind) => {
  test('an edit resumes the build, also after a failure, and warnings are repeated', async () => {
    const { ws, run, settle, edit } = project(kind, prints('dep::value()'), { dep: `fn idle() {}\n${returns(1)}` })
    await settle()
    const after = async (name: string, text: string) => {
      edit(name, text)
      const result = await run()
      return [result.out, result.compiled, resumed(result), result.stderr.includes('`idle` is never used')]
    }
    expect(await after('main.rs', `\n\n${prints('dep::value() + 1')}`)).toEqual(['2', ['app'], true, true])
    expect(await after('../dep/lib.rs', returns(5))).toEqual(['6', ['app', 'dep'], true, false])

    edit('../dep/lib.rs', returns(7))
    edit('main.rs', prints('dep::value() + true'))
    await ws.fails('run app --explain', 65, { cwd: 'one' })
    expect(await after('main.rs', prints('dep::value()'))).toEqual(['7', ['app'], true, false])
    expect(await after('../dep/lib.rs', `fn idle() {}\n${returns(1)}`)).toEqual(['1', [], true, true])
  })

  test('it survives the loss of stored files, and another command that compiles the same units', async () => {
    const { ws, run, settle, edit } = project(kind, prints('dep::value()'), { dep: returns(1) })
    await settle()
    edit('../dep/lib.rs', returns(2))
    await ws.tpkg('build app', { cwd: 'one' })
    edit('../dep/lib.rs', returns(1))
    edit('main.rs', prints('dep::value() + 10'))
    expect(await run()).toMatchObject({ out: '11', compiled: ['app'] })

    ws.write({ '../cache/v1/blobs': null, '../cache/v1/held': null })
    edit('main.rs', prints('dep::value() + 20'))
    const result = await run()
    expect([result.out, result.compiled, resumed(result)]).toEqual(['21', ['app', 'dep'], true])
    await ws.tpkg('cache gc')
    expect(ws.list('../cache/v1/held')).toEqual([])
  })
})

test('an edit that changes what a plain crate imports or is gets a new plan', async () => {
  const ws = sandbox({
    'src/app/main.rs': `mod m;\n${prints('m::value()')}`,
    'src/app/m.rs': returns('a::value()'),
    'src/a/lib.rs': returns(1),
    'src/b/lib.rs': returns(2),
  })
  const after = async (files) => {
    ws.write(files)
    const result = await ws.tpkg('run app --explain')
    return [result.stdout.trim(), resumed(result)]
  }
  await after({})
  expect(await after({ 'src/app/m.rs': returns('a::value() * 3') })).toEqual(['3', true])
  expect(await after({ 'src/app/m.rs': returns('b::value()') })).toEqual(['2', false])
  expect(await after({ 'src/app/m.rs': `// tpkg: b = a\n${returns('b::value()')}` })).toEqual(['1', false])
  const old = `// tpkg: edition 2021\n${returns('{ let gen = 4; gen }')}`
  expect(await after({ 'src/a/lib.rs': old })).toEqual(['4', false])
})

test('a name that a macro no longer declares is explained as a missing import', async () => {
  const main = (name: string) =>
    `macro_rules! make { ($name:ident) => { mod $name { ${returns(1)} } } }\nmake!(${name});\n${prints('made::value()')}`
  const ws = sandbox({ 'main.rs': main('made') })
  await ws.tpkg('build')
  ws.write({ 'main.rs': main('other') })

  expect(await ws.fails('build')).toContain('cannot find package `made`')

  ws.write({ 'main.rs': main('made') })
  await ws.tpkg('build')
  ws.write({ 'main.rs': main('other') })
  expect(await ws.fails('build', 65, { env: { TPKG_VERIFY: '1' } })).toContain('error: cannot find package `made`')
})

test('tests run again from the last build, which gains a doc test when one is written', async () => {
  const ws = sandbox({ 'lib.rs': '#[test] fn passes() {}' })
  await ws.tpkg('test --explain')
  const again = await ws.tpkg('test --explain')
  expect([again.stdout.includes('1 passed'), again.compiled, resumed(again)]).toEqual([true, [], true])
  ws.write({ 'lib.rs': '/// ```\n/// panic!();\n/// ```\npub fn f() {}\n#[test] fn passes() {}' })
  expect((await ws.try('test --explain')).code).toBe(101)
})

test('a resumed build gives a unit the key that a whole one does', async () => {
  const uses = (...names: string[]) => `[dependencies]\n${names.map((it) => `${it}.path = "../${it}"`).join('\n')}`
  const ws = sandbox({
    'top/Cargo.toml': manifest('top', `[lib]\ncrate-type = ["cdylib"]\n${uses('left', 'right')}`),
    'left/Cargo.toml': manifest('left', uses('base')),
    'right/Cargo.toml': manifest('right', uses('base')),
    'base/Cargo.toml': manifest('base'),
    'base/build.rs': 'fn main() { println!("cargo:rustc-cdylib-link-arg=-Wl,-z,nodelete") }',
    ...Object.fromEntries(['top', 'left', 'right', 'base'].map((it) => [`${it}/src/lib.rs`, returns(1)])),
  })
  await ws.tpkg('build --explain', { cwd: 'top' })
  ws.write({ 'top/src/lib.rs': returns(2) })
  const result = await ws.tpkg('build --explain', { cwd: 'top' })
  expect([result.compiled, resumed(result), (await ws.tpkg('build', { cwd: 'top' })).compiled]).toEqual([
    ['top'],
    true,
    [],
  ])
})

test('a crate that includes a file which the same build replaces is compiled again by the next', async () => {
  const ws = sandbox({ 'src/tool/main.rs': prints(1), 'src/app/main.rs': prints(0) })
  await ws.tpkg('build')
  const sum = `include_bytes!("${ws.built(`tool/tool${EXE}`)}").iter().map(|it| *it as u64).sum::<u64>()`
  ws.write({ 'src/app/main.rs': prints(sum) })
  await ws.tpkg('build')
  await ws.tpkg('build')
  ws.write({ 'src/tool/main.rs': prints(2222) })
  await ws.tpkg('build')
  await ws.tpkg('build')
  const expected = readFileSync(ws.built(`tool/tool${EXE}`)).reduce((total, byte) => total + byte, 0)
  expect(ws.exec(ws.built('app/app'))).toBe(`${expected}\n`)
})

onLinux(
  'a build with a package script resumes, unless the edit is of something that the script is made of or read',
  async () => {
    const choose = `println!("cargo:rustc-cfg={}{}", std::fs::read_to_string("choice").unwrap(), dep::value());`
    const main = (
      n: number,
    ) => `#[cfg(a1)] fn n() -> i64 { 1 } #[cfg(b1)] fn n() -> i64 { 2 } #[cfg(b2)] fn n() -> i64 { other::value() }
    ${prints(`n() + ${n}`)}`
    const ws = sandbox({
      'src/app/main.rs': main(0),
      'src/app/pkg.rs': script(`${choose} tpkg::api::build_default();`),
      'src/app/choice': 'a',
      'src/dep/lib.rs': returns(1),
      'src/other/lib.rs': returns(3),
    })
    const after = async (files) => {
      ws.write(files)
      const result = await ws.tpkg('run app --explain')
      return [result.stdout.trim(), result.ran, resumed(result)]
    }
    await after({})
    expect(await after({ 'src/app/main.rs': main(10) })).toEqual(['11', [], true])
    expect(await after({ 'src/app/main.rs': main(20) })).toEqual(['21', [], true])
    expect(await after({ 'src/app/choice': 'b' })).toEqual(['22', ['app'], false])
    expect(await after({ 'src/dep/lib.rs': returns(2) })).toEqual(['23', ['app'], false])
    expect(await after({ 'src/other/lib.rs': returns(4) })).toEqual(['24', [], true])

    await ws.tpkg('cache gc --max 0')
    expect((await after({ 'src/app/main.rs': main(30) })).slice(0, 2)).toEqual(['34', ['app']])
  },
)

test('a build with an installed library resumes, until that is installed again', async () => {
  const ws = sandbox({ 'libs/src/dep/lib.rs': returns(1), 'app/main.rs': prints('dep::value()') })
  const install = async (n: number) => {
    ws.write({ 'libs/src/dep/lib.rs': returns(n) })
    await ws.tpkg('install dep', { cwd: 'libs', env: { RUST_PATH: ws.path('libs') } })
    ws.write({ 'libs/src': null })
  }
  const after = async (n: number) => {
    ws.write({ 'app/main.rs': prints(`dep::value() + ${n}`) })
    const result = await ws.tpkg('run --explain', { cwd: 'app', env: { RUST_PATH: ws.path('libs') } })
    return [result.stdout.trim(), result.compiled, resumed(result)]
  }
  await install(1)
  await after(0)
  expect(await after(10)).toEqual(['11', ['app'], true])
  expect(await after(20)).toEqual(['21', ['app'], true])
  const held = `../cache/v1/held/${ws.list('../cache/v1/held').find((it) => ws.list(`../cache/v1/held/${it}`).length)}`
  ws.write({ [`${held}/${ws.list(held).find((it) => it.startsWith('libdep'))}`]: 'cut short' })
  expect((await after(30))[0]).toBe('31')
  await install(2)
  expect(await after(30)).toEqual(['32', ['app'], false])
})

test('--watch resumes after an edit, and plans again when an import is new', async () => {
  const ws = sandbox({ 'src/app/main.rs': prints(1), 'src/dep/lib.rs': returns(9) })
  const { child, text, done } = ws.start('run app --watch --explain')
  for (const [source, printed] of [
    ['2', 1],
    ['3', 2],
    ['dep::value()', 3],
  ] as const) {
    await until(() => text.stdout.endsWith(`${printed}\n`))
    ws.write({ 'src/app/main.rs': prints(source) })
  }
  await until(() => text.stdout.endsWith('9\n'))
  child.kill('SIGINT')
  const { stderr, compiled } = await done
  expect([stderr.match(/Resuming/g)?.length, compiled]).toEqual([2, ['app', 'app', 'app', 'app', 'dep']])
})

test('a call of the API resumes the last one that had its options', async () => {
  const ws = sandbox({ 'src/app/main.rs': prints('dep::value()'), 'src/dep/lib.rs': returns('env!("N").len() as i64') })
  const run = async (N: string, more = {}) => {
    const verbs: string[] = []
    const onEvent = (event) => verbs.push(event.verb)
    const { stdout, units } = await api.run({ cwd: ws.dir, env: { ...ws.env, N }, explain: true, onEvent, ...more })
    return [stdout.trim(), units.map(({ status }) => status).join(), verbs.includes('Resuming')]
  }
  expect(await run('a')).toEqual(['1', 'compiled,compiled', false])
  expect(await run('a', { args: ['x'] })).toEqual(['1', 'fresh,fresh', true])
  ws.write({ 'src/app/main.rs': prints('dep::value() + 10') })
  expect(await run('a')).toEqual(['11', 'fresh,compiled', true])
  expect(await run('ab')).toEqual(['12', 'compiled,compiled', false])
  expect(await run('ab', { optLevel: '1' })).toEqual(['12', 'compiled,compiled', false])
})
