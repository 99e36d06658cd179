import { spawn } from 'node:child_process'
import { expect, test } from 'vitest'
import { os } from '../../src/os'
import { MACRO } from '../support/kinds'
import { prints, returns, sandbox, TRIPLE } from '../support/sandbox'
import { EXE, pathList } from '../support/systems'

const VERSIONS = { 'src/t-1.0/main.rs': prints(1), 'src/t-2.0/main.rs': prints(2), 'src/t-3.0/main.rs': prints(3) }

test('versions live side by side behind one link, which prefer pins', async () => {
  const ws = sandbox(VERSIONS)
  const linked = () => ws.exec(ws.bin('t')).trim()
  await ws.tpkg('install t#2.0')
  await ws.tpkg('install t#1.0')
  expect([linked(), os.isLinkTo(ws.bin(`t${EXE}`), `t-1.0${EXE}`), ws.exec(ws.bin('t-2.0'))]).toEqual([
    '1',
    true,
    '2\n',
  ])
  await ws.tpkg('prefer t')
  await ws.tpkg('install t#3.0')
  expect(linked()).toBe('2')
  expect((await ws.json('list')).packages.map((it) => [it.version, it.preferred])).toEqual([
    ['1.0', false],
    ['2.0', true],
    ['3.0', false],
  ])

  await ws.tpkg('uninstall t#2.0')
  expect(linked()).toBe('3')
  await ws.tpkg('unprefer t')
  expect(ws.list(ws.bin(''))).toEqual(['t-1.0', 't-3.0'])
  await ws.tpkg('prefer t#1.0')
  expect(linked()).toBe('1')
  expect(await ws.fails('prefer t#9')).toContain('versions: 1.0, 3.0')
  ws.write({ src: null, [ws.bin('mine')]: '' })
  await ws.tpkg(['uninstall', 't', '--root', '.'])
  expect(ws.list(ws.bin(''))).toEqual(['mine'])
})

test('install optimises unless --debug, and installs no tests', async () => {
  const ws = sandbox({ 'src/t/main.rs': prints('cfg!(debug_assertions)'), 'src/t/test.rs': 'broken' })
  await ws.tpkg('install t')
  expect(ws.exec(ws.bin('t'))).toBe('false\n')
  await ws.tpkg('install t --debug')
  expect([ws.exec(ws.bin('t')), ws.list(ws.bin(''))]).toEqual(['true\n', ['t', 't-0.1']])
})

test('--root and --global choose the workspace, and the tool is compiled once', async () => {
  const ws = sandbox(VERSIONS)
  expect((await ws.tpkg('install t --root ../there')).stderr).toContain('is not on PATH')
  const PATH = pathList(ws.bin('', '../home/.rust'), ws.env.PATH)
  expect(await ws.tpkg('install t --global', { env: { PATH } })).toMatchObject({
    compiled: [],
    stderr: expect.not.stringContaining('PATH'),
  })
  expect((await ws.json('list --root ../there')).packages).toMatchObject([
    { id: 't', workspace: ws.path('../there'), triple: TRIPLE },
  ])
  await ws.tpkg('unprefer t --global')
  await ws.tpkg('prefer t --global')
  await ws.tpkg('uninstall t --global')
  expect((await ws.tpkg('list --global')).stdout).toBe('')
  await ws.fails('list --global --root x', 2)
})

test("a stranger's file, or another package's, is replaced only with --force", async () => {
  const ws = sandbox({ 'src/a/t/main.rs': prints(1), 'src/b/t/main.rs': prints(2) })
  ws.write({ [ws.bin(`t${EXE}`)]: 'mine' })
  expect(await ws.fails('install a/t')).toContain('was not put there by tpkg')
  expect([ws.read(ws.bin(`t${EXE}`)), ws.list(ws.bin(''))]).toEqual(['mine', ['t']])
  await ws.tpkg('install a/t --force')
  expect(await ws.fails('install b/t')).toContain('belongs to package `a/t`')
  await ws.tpkg('install b/t -f')
  expect(await ws.fails('uninstall t')).toContain('could mean any of `a/t`, `b/t`')
  await ws.tpkg('uninstall a/t')
  expect(ws.exec(ws.bin('t'))).toBe('2\n')
})

test('a library brings those that it needs, which stay until it goes, and no later install breaks it', async () => {
  const ws = sandbox({
    'w/src/top/lib.rs': returns('base::value() + 1'),
    'w/src/base/lib.rs': returns(1),
    'app/main.rs': prints('top::value()'),
  })
  await ws.tpkg('install top --global', { cwd: 'w' })
  const libs = () => ws.list(ws.lib('', '../home/.rust')).filter((name) => name.endsWith('.rlib'))
  expect(libs()).toEqual([expect.stringMatching(/^libbase-\w{16}-0.1.rlib$/), expect.stringMatching(/^libtop-/)])
  ws.write({ 'w/src/base/lib.rs': returns(50) })
  await ws.tpkg('install base --global', { cwd: 'w' })
  expect((await ws.tpkg('run', { cwd: 'app' })).stdout).toBe('2\n')
  expect(await ws.json('info top')).toMatchObject({ kind: 'installed', dependencies: ['base'] })

  await ws.tpkg('rustc app/main.rs --edition 2021 -o made' + EXE)
  expect(ws.exec('./made')).toBe('2\n')
  await ws.tpkg('install top --global', { cwd: 'w' })
  expect((await ws.tpkg('run', { cwd: 'app' })).stdout).toBe('51\n')

  expect(await ws.fails('uninstall base')).toContain('`top` depends on it')
  expect(libs()).toHaveLength(2)
  await ws.tpkg('uninstall top base')
  expect(ws.list(ws.lib('', '../home/.rust'))).toEqual([])
  expect(await ws.fails('uninstall top')).toContain('is not installed')
})

test('an installed macro, and an installed library that passes it on, can be imported', async () => {
  const ws = sandbox({
    'w/src/mac/lib.rs': `// tpkg: crate-type proc-macro\n${MACRO('4')}`,
    'w/src/top/lib.rs': 'pub use mac::m;',
    'app/main.rs': prints('top::m!() + mac::m!()'),
  })
  await ws.tpkg('install top --global', { cwd: 'w' })
  expect(await ws.tpkg('run', { cwd: 'app' })).toMatchObject({ stdout: '8\n', compiled: ['app'] })
})

test('a program is replaced while it runs', async () => {
  const ws = sandbox({ 'src/t/main.rs': 'fn main() { std::thread::park() }' })
  await ws.tpkg('install t --debug')
  const running = spawn(ws.bin('t'))
  try {
    ws.write({ 'src/t/main.rs': prints(2) })
    await ws.tpkg('install t --debug')
    expect([ws.exec(ws.bin('t')), running.exitCode]).toEqual(['2\n', null])
  } finally {
    running.kill()
  }
})

test('records of format 1 open; a damaged or newer one is refused and left alone', async () => {
  const record = {
    id: 'old',
    version: '1.0',
    triple: 'a-b-c',
    origin: { type: 'local', path: '/gone' },
    dependencies: [],
    preference: 'none',
    files: ['bin/a-b-c/old-1.0'],
    programs: [{ link: 'bin/a-b-c/old', file: 'bin/a-b-c/old-1.0' }],
  }
  const records = (format, packages) => ({ '.tpkg/installed.json': JSON.stringify({ format, packages, pending: [] }) })
  const ws = sandbox({ ...VERSIONS, ...records(1, [record]), 'bin/a-b-c/old-1.0': 'old' })
  await ws.tpkg('prefer old')
  expect(ws.read('bin/a-b-c/old')).toBe('old')
  ws.write(records(2, []))
  expect(await ws.fails('install t')).toContain('newer tpkg')
  ws.write(records(1, [{ ...record, files: ['../outside'] }]))
  expect(await ws.fails('uninstall old')).toContain('is damaged')
})
