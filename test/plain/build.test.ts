import { chmodSync, symlinkSync } from 'node:fs'
import { expect, test } from 'vitest'
import { prints, PROJECT, returns, sandbox, TRIPLE } from '../support/sandbox'
import { EXE, IS_WINDOWS, pathList, requireUnix } from '../support/systems'

const APP = {
  'src/app/main.rs': prints('util::value()'),
  'src/util/lib.rs': 'mod inner;\npub use inner::value;\n',
  'src/util/inner.rs': returns(1),
}
const filesOf = (program: string) => [program + EXE, ...(IS_WINDOWS ? [expect.stringMatching(/\.pdb$/)] : [])]

test('init, build, install and clean leave a program that runs', async () => {
  const ws = sandbox()
  await ws.tpkg('init hello')
  await ws.tpkg('build', { cwd: 'hello' })
  expect([ws.list('hello/bin'), ws.list('hello/lib')]).toEqual([[], []])
  expect((await ws.tpkg('install', { cwd: 'hello' })).stderr).toContain(
    `Installed package hello-0.1 to ${ws.path('hello')}\n`,
  )
  await ws.tpkg('clean', { cwd: 'hello' })

  expect(ws.list('hello/build')).toEqual([])
  expect(ws.exec(ws.bin('hello', 'hello'))).toBe('Hello, world!\n')
})

test('init makes a workspace, then packages in it, and overwrites nothing', async () => {
  const ws = sandbox()
  await ws.tpkg('init')
  expect(ws.list('.')).toEqual(['bin', 'build', 'lib', 'src'])
  await ws.tpkg('init my-lib --lib --script')
  expect((await ws.tpkg('test')).stdout.match(/1 passed/g)).toHaveLength(2)

  ws.write({ 'src/my-lib/lib.rs': '// mine' })
  expect(await ws.fails('init my-lib --lib')).toContain('is a package already')
  expect(ws.read('src/my-lib/lib.rs')).toBe('// mine')
  for (const name of ['../up', '1st', 'a#1', 'crate:x']) await ws.fails(['init', name], 2)
  await ws.fails('init fn --lib', 2)
})

test('only what changed is compiled', async () => {
  const ws = sandbox(APP)
  expect(await ws.tpkg('build app')).toMatchObject({ compiled: ['app', 'util'] })
  expect(await ws.tpkg('build app')).toMatchObject({ compiled: [] })
  ws.write({ 'src/app/main.rs': prints('util::value() + 1') })
  expect(await ws.tpkg('run app')).toMatchObject({ compiled: ['app'], stdout: '2\n' })
  ws.write({ 'src/util/inner.rs': returns(5) })
  expect(await ws.tpkg('run app')).toMatchObject({ compiled: ['app', 'util'], stdout: '6\n' })
})

test('build leaves all four crates under their public names, and --json describes them', async () => {
  const bench = '#![feature(test)]\nextern crate test;\n#[bench] fn b(b: &mut test::Bencher) { b.iter(my_pkg::value) }'
  const files = {
    'lib.rs': returns(1),
    'main.rs': prints('my_pkg::value()'),
    'test.rs': '#[test] fn t() {}',
    'bench.rs': bench,
  }
  const ws = sandbox(
    Object.fromEntries(Object.entries(files).map(([name, text]) => [`src/tools/my-pkg-1.2/src/${name}`, text])),
  )
  const { units } = await ws.json('build tools/my-pkg')

  expect(ws.list(ws.built('tools/my-pkg'))).toEqual([
    expect.stringMatching(/^libmy_pkg-[0-9a-f]{16}-1\.2\.rlib$/),
    'my-pkg',
    'my-pkgbench',
    'my-pkgtest',
  ])
  expect(units[1]).toEqual({
    package: 'tools/my-pkg',
    version: '1.2',
    kind: 'bin',
    name: 'my-pkg',
    status: 'compiled',
    executor: 'local',
    reason: 'never built before',
    outputs: filesOf(ws.built('tools/my-pkg/my-pkg')),
  })
  for (let i = 0; i < 2; i++)
    expect((await ws.json('build tools/my-pkg')).units.map((it) => it.status)).toEqual(Array(4).fill('fresh'))
})

test('a test.rs that is a module is no crate, one in a sub-directory is, and a sub-package stands alone', async () => {
  const ws = sandbox({
    'src/a/lib.rs': '#[cfg(test)] mod test;',
    'src/a/test.rs': 'use super::*;',
    'src/a/deep/test.rs': '#[test] fn t() {}',
    'src/a/tool/main.rs': prints(1),
    'src/a/tool/test.rs': '#[test] fn t() {}',
  })
  expect(await ws.tpkg('build a')).toMatchObject({ compiled: ['a', 'atest'] })
  expect(ws.exists(ws.built('a/deep/atest'))).toBe(true)
  expect(await ws.tpkg('build a/...')).toMatchObject({ compiled: ['tool', 'tooltest'] })
})

test('IDs: the package we stand in, versioned directories, patterns and paths', async () => {
  const ws = sandbox({
    'build/.keep': '',
    'src/v-1.9/main.rs': prints(19),
    'src/v-1.10/main.rs': prints(110),
    'src/day-1/main.rs': prints(1),
    'src/day-1/data/x': '',
  })
  expect((await ws.tpkg('run v')).stdout).toBe('110\n')
  for (const id of ['v#1.9', 'v@v1.9', 'v-1.9', './src/v-1.9/', ws.path('src/v-1.9')])
    expect((await ws.tpkg(['run', id])).stdout).toBe('19\n')
  expect((await ws.tpkg('run', { cwd: 'src/day-1/data' })).stdout).toBe('1\n')
  expect(await ws.fails('build v#2')).toMatch(/no version `2`\n.*versions: 1.10, 1.9/)
  expect(await ws.fails('run ...')).toContain('several programs')
  ws.write({ 'src/v/main.rs': prints(0) })
  expect((await ws.tpkg('run v')).stdout).toBe('0\n')
})

test('the search path: RUST_PATH in any spelling, then here, .rust above, and ~/.rust', async () => {
  const ws = sandbox({ 'w/src/app/main.rs': prints('dep::value()'), '../home/.rust/src/dep/lib.rs': returns(3) })
  const run = async (RUST_PATH?: string) => (await ws.tpkg('run app', { cwd: 'w', env: { RUST_PATH } })).stdout
  expect(await run()).toBe('3\n')
  ws.write({ '.rust/src/dep/lib.rs': returns(2), '../home/other/src/dep/lib.rs': returns(1) })
  expect(await run()).toBe('2\n')
  for (const path of ['~/other', pathList('', '/missing', '', '../../home/other/', '~/other')])
    expect(await run(path)).toBe('1\n')
  expect(ws.list(ws.built('dep', '../home/other'))).toHaveLength(1)

  const { searchPath } = await ws.json('env', { cwd: 'w', env: { RUST_PATH: pathList('~/other', '~/other/') } })
  const relevant = searchPath.filter((dir) => dir.startsWith(ws.top) || dir === '/usr/local')
  expect(relevant).toEqual([
    ws.path('../home/other'),
    ws.path('w'),
    ws.path('w/.rust'),
    ws.path('.rust'),
    ...(IS_WINDOWS ? [] : ['/usr/local']),
    ws.path('../home/.rust'),
  ])
})

test('a package is built in every workspace that holds it, and installed in the first RUST_PATH entry', async () => {
  const ws = sandbox({ 'a/src/p/main.rs': prints(1), 'b/src/p/main.rs': prints(2) })
  const env = { RUST_PATH: pathList(ws.path('first'), ws.path('a'), ws.path('b')) }
  await ws.tpkg('build p', { env })
  expect([ws.exec(ws.built('p/p', 'a')), ws.exec(ws.built('p/p', 'b'))]).toEqual(['1\n', '2\n'])
  await ws.tpkg('install p --debug', { env })
  expect(ws.exec(ws.bin('p', 'first'))).toBe('1\n')
})

test('a loose package under some src/ is built in its own .rust, which ignores itself', async () => {
  const ws = sandbox({ 'src/project/main.rs': prints(1) })
  ws.commit('./src/project', {}, 'v2.5', 'not-a-version')
  ws.commit('./src/project', {})
  expect((await ws.json('build', { cwd: 'src/project' })).units[0]).toMatchObject({
    version: '2.5',
    outputs: filesOf(ws.built('project/project', 'src/project/.rust')),
  })
  expect(ws.exec('git', ['status', '--porcelain'], { cwd: 'src/project' })).toBe('')
  expect(ws.list('.')).toEqual(['src'])
  ws.commit('./src/project', {}, '3.0')
  expect((await ws.json('build', { cwd: 'src/project' })).units[0].version).toBe('3.0')
  expect((await ws.tpkg('run project#3.0', { cwd: 'src' })).stdout).toBe('1\n')
})

test('--rust-path-hack lets an entry of RUST_PATH be the package', async () => {
  const ws = sandbox({ 'x/app/main.rs': prints('dep::value()'), 'y/dep/lib.rs': returns(4) })
  const env = { RUST_PATH: pathList(ws.path('out'), ws.path('x/app'), ws.path('y/dep')) }
  await ws.fails('build app', 65, { env })
  await ws.tpkg('build -r app', { env })
  expect(ws.exec(ws.built('app/app', 'out'))).toBe('4\n')
})

test('clean removes what tpkg built, for every triple, and nothing else', async () => {
  const ws = sandbox({ ...APP, 'src/app/sub/main.rs': prints(1) })
  await ws.tpkg('build')
  ws.write({ [ws.built('util/notes.txt')]: 'mine' })
  await ws.tpkg('clean app util')
  expect([ws.list(ws.built('app')), ws.list(ws.built('util'))]).toEqual([['sub'], ['notes.txt']])
  expect(await ws.fails('clean nothing')).toContain('cannot find package `nothing`')
})

test('odd paths, a linked workspace, a byte-order mark and CRLF change nothing', async () => {
  const main =
    '\uFEFF// tpkg: u = util\r\n#[path = "a b/é#$.rs"]\r\nmod m;\r\nfn main() { println!("{}", u::value() + m::value()); }\r\n'
  const ws = sandbox({ ...APP, 'src/app/main.rs': main, 'src/app/a b/é#$.rs': returns(10) }, 'wörk #1 $HOME = x')
  if (!IS_WINDOWS) symlinkSync(ws.dir, ws.path('../link'))
  expect(await ws.tpkg('run app', { cwd: IS_WINDOWS ? '.' : '../link' })).toMatchObject({ stdout: '11\n' })
  expect(await ws.tpkg(['run', ws.path('src/app')])).toMatchObject({ compiled: [] })
  ws.write({ 'src/app/a b/é#$.rs': returns(20) })
  expect(await ws.tpkg('run app')).toMatchObject({ stdout: '21\n', compiled: ['app'] })
})

test('run passes on arguments, the exit code and a signal, also when a snapshot answers', async () => {
  const main =
    'fn main() { let a: Vec<_> = std::env::args().skip(1).collect(); println!("{a:?}"); if a.is_empty() { std::process::abort() } std::process::exit(7) }'
  const ws = sandbox({ 'src/app/main.rs': main })
  for (const arg of ['--json', '$(x) y'])
    expect(await ws.try(['run', 'app', '--', arg])).toMatchObject({ code: 7, stdout: `["${arg}"]\n` })
  expect((await ws.try('run app')).code).toBe(IS_WINDOWS ? 0xc0000409 : 134)
  expect(JSON.parse((await ws.try('run app --json one')).stdout)).toMatchObject({ exitCode: 7, stdout: '["one"]\n' })
})

test('a single file runs with its imports, also by its #! line, and leaves nothing beside it', async () => {
  const ws = sandbox({
    'd/s.rs':
      '#!/usr/bin/env tpkg\n// tpkg: ../util\nfn main() { println!("{} {:?}", util::value(), std::env::args().nth(1)); }',
    'util/lib.rs': returns(3),
  })
  expect((await ws.tpkg('run s.rs', { cwd: 'd' })).stdout).toBe('3 None\n')
  requireUnix()
  symlinkSync(`${PROJECT}/bin/run.js`, ws.path('../tools/tpkg'))
  chmodSync(ws.path('d/s.rs'), 0o755)
  expect(ws.exec('./s.rs', ['--help'], { cwd: 'd' })).toBe('3 Some("--help")\n')
  expect(ws.list('d')).toEqual(['s.rs'])
})

test('a chain of 1,000 packages plans', async () => {
  const chain = Array.from({ length: 1000 }, (_, i) => [
    `src/p${i}/lib.rs`,
    returns(i === 0 ? 0 : `p${i - 1}::value()`),
  ])
  const ws = sandbox(Object.fromEntries(chain))
  expect((await ws.json(`tree p999 --target ${TRIPLE}`)).packages).toHaveLength(1000)
})
