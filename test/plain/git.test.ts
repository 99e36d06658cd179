import { rmSync } from 'node:fs'
import { expect, test } from 'vitest'
import { prints, returns, sandbox } from '../support/sandbox'
import { onUnix } from '../support/systems'

const ID = 'github.com/x/dep'
const importing = (id: string) => ({ 'src/app/main.rs': `// tpkg: ${id}\n${prints('dep::value()')}` })

test('an installed library can be imported from another directory, with no cache and no host', async () => {
  const ws = sandbox({ 'app/main.rs': prints('dep::value()') })
  ws.commit('github.com/x/base', { 'lib.rs': returns(6) })
  ws.commit(ID, { 'src/lib.rs': `// tpkg: github.com/x/base\n${returns('base::value() * 7')}` }, 'v1.0')
  const env = { RUST_PATH: ws.path('installed') }
  expect((await ws.tpkg(`install ${ID}#1.0`, { env })).stderr).toContain(
    `Installed package ${ID}-1.0 to ${ws.path('installed')}`,
  )
  expect((await ws.tpkg('list', { env })).stdout).toMatch(/^github.com\/x\/base +0.1 .*\ngithub.com\/x\/dep +1.0 /)

  for (const dir of [ws.cache, ws.host(''), ws.path('installed/build')]) rmSync(dir, { recursive: true })
  expect(await ws.tpkg('run', { cwd: 'app', env })).toMatchObject({ stdout: '42\n', compiled: ['app'] })
})

test('every spelling of an ID is the same package, and a version is a tag, a branch or a commit', async () => {
  const ws = sandbox()
  const first = ws.commit(ID, { 'main.rs': prints(1) }, 'v1.2')
  ws.exec('git', ['branch', 'old/line'], { cwd: ws.host(ID) })
  ws.commit(ID, { 'main.rs': prints(2) }, '1.3')
  await ws.tpkg(`run ${ID}#1.2`)
  for (const id of [`${ID}@v1.2`, `https://${ID}.git#1.2`, `${ID}/#old/line`, `${ID}#${first.slice(0, 9)}`]) {
    expect(await ws.tpkg(['run', id])).toMatchObject({ stdout: '1\n', compiled: [] })
  }
  for (const id of [ID, `${ID}#v1.3`, `file://${ws.host(ID)}`]) expect((await ws.tpkg(['run', id])).stdout).toBe('2\n')
  expect(await ws.fails(`install ${ID}#9`)).toMatch(/no tag, branch or commit `9`\n {2}tags: v1.2, 1.3/)
  expect(ws.list('.')).toEqual([])
})

onUnix('sub-directories, repositories laid out as workspaces, submodules and line endings', async () => {
  const ws = sandbox()
  ws.commit('example.org/group/team/repo', { 'tools/t/main.rs': prints('util::value()'), 'util/lib.rs': returns(1) })
  expect((await ws.tpkg('run example.org/group/team/repo/tools/t')).stdout).toBe('1\n')

  ws.commit('github.com/x/data', { 'd.txt': 'a\nb\n' })
  ws.commit('github.com/x/hello', {
    'src/hello/main.rs': prints('include_str!("../../data/d.txt").len() + include_str!("e.txt").len()'),
    'src/hello/e.txt': '\n',
  })
  ws.exec('git', ['submodule', 'add', '-q', 'https://github.com/x/data', 'data'], {
    cwd: ws.host('github.com/x/hello'),
  })
  ws.commit('github.com/x/hello', { '.gitattributes': '*.txt eol=crlf\n' })
  const env = {
    GIT_CONFIG_COUNT: '1',
    GIT_CONFIG_KEY_0: 'core.autocrlf',
    GIT_CONFIG_VALUE_0: 'true',
    GIT_DIR: '/nowhere',
    GIT_SSH_COMMAND: 'false',
  }
  expect(await ws.tpkg('run -q github.com/x/hello', { env })).toMatchObject({ stdout: '5\n', stderr: '' })
  expect(await ws.fails('run github.com/x/hello/helo')).toContain('has no package `helo`')
})

test('tpkg.lock holds a moved tag until update, and is kept as it was found', async () => {
  const ws = sandbox(importing(`${ID}#1.0`))
  const first = ws.commit(ID, { 'lib.rs': returns(1) }, 'v1.0')
  expect(await ws.fails('build app --locked')).toContain('--locked forbids')
  await ws.tpkg('build app')
  expect(ws.read('src/app/tpkg.lock')).toContain(
    `format = 1\n\n[[git]]\nid = "${ID}"\nref = "1.0"\ncommit = "${first}"\nversion = "1.0"\n`,
  )

  ws.write({ 'src/app/tpkg.lock': `\uFEFF${ws.read('src/app/tpkg.lock').replaceAll('\n', '\r\n')}` })
  const second = ws.commit(ID, { 'lib.rs': returns(2) }, 'v1.0')
  expect((await ws.tpkg('run app --locked', { env: { TPKG_CACHE_DIR: ws.path('../other') } })).stdout).toBe('1\n')
  await ws.tpkg('install app --debug')
  expect(ws.exec(ws.bin('app'))).toBe('1\n')

  expect(await ws.fails('update nothing')).toContain('neither a package here nor a locked dependency')
  expect((await ws.json(`update ${ID}`)).changes).toEqual([
    { package: 'app', dependency: `${ID}#1.0`, from: first, to: second },
  ])
  expect(ws.read('src/app/tpkg.lock')).toMatch(/^\uFEFF([^\n]*\r\n)+$/)
  expect((await ws.tpkg('run app')).stdout).toBe('2\n')
  expect((await ws.tpkg('tree app')).stdout).toBe(
    `app v0.1 (src/app)\n└── ${ID} v1.0 (https://${ID}#${second.slice(0, 8)})\n`,
  )

  ws.write({ 'src/app/main.rs': prints(0) })
  expect((await ws.tpkg('update app')).stderr).toContain(`Removed ${ID}#1.0`)
})

test('a copy in a workspace wins over a fetch, and --offline connects to nothing', async () => {
  const ws = sandbox(importing(ID))
  ws.commit(ID, { 'lib.rs': returns(1) })
  expect(await ws.fails('run app --offline')).toContain('--offline forbids')
  await ws.tpkg('build app')
  rmSync(ws.host(ID), { recursive: true })
  expect((await ws.tpkg('run app --offline')).stdout).toBe('1\n')
  await ws.tpkg(`build ${ID} --offline`)
  ws.write({ [`src/${ID}/lib.rs`]: returns(2) })
  expect((await ws.tpkg('run app')).stdout).toBe('2\n')
})

test('a vanished commit, a damaged lock and a newer lock are clear errors that change nothing', async () => {
  const ws = sandbox(importing(ID))
  ws.commit(ID, { 'lib.rs': returns(1) })
  const locks = [
    [
      `format = 1\n[[git]]\nid = "${ID}"\ncommit = "${'a'.repeat(40)}"\n`,
      /no longer has the locked commit[^]*tpkg update/,
    ],
    [`format = 1\n[[git]]\nid = "${ID}"\ncommit = "--upload-pack=x"\n`, /damaged: a `git` entry has a bad `commit`/],
    ['<<<<<<< HEAD\n', /cannot parse `src\/app\/tpkg.lock`/],
    ['format = 2\n', /from a newer tpkg/],
  ] as const
  for (const [text, message] of locks) {
    ws.write({ 'src/app/tpkg.lock': text })
    expect(await ws.fails('build app')).toMatch(message)
    expect(ws.read('src/app/tpkg.lock')).toBe(text)
  }
})

test('a failed fetch or build leaves the earlier install, and shows no password', async () => {
  const ws = sandbox()
  ws.commit(ID, { 'main.rs': prints(1) })
  await ws.tpkg(`install ${ID} --debug`)
  ws.commit(ID, { 'main.rs': 'broken' })
  await ws.fails(`install ${ID}`)
  rmSync(ws.host(ID), { recursive: true })
  expect(await ws.fails(`install ${ID}`)).toContain(`cannot fetch \`${ID}\``)
  expect(await ws.fails('install -v http://user:secret@127.0.0.1:1/x/y')).not.toContain('secret')
  expect(ws.exec(ws.bin('dep', '.rust'))).toBe('1\n')
})

test('a bare name is never fetched', async () => {
  expect(await sandbox().fails('install regex')).toMatch(/cannot find package `regex`[^]*`crate:regex`/)
})

test('--git takes a commit from a repository that is named by its path', async () => {
  const ws = sandbox()
  ws.commit('./tool', { 'main.rs': prints(1) }, 'v1.0')
  ws.write({ 'tool/main.rs': prints(2) })
  for (const path of ['./tool', ws.path('tool')]) {
    await ws.tpkg(`install --debug --root to --git ${path} --tag v1.0`)
    expect(ws.exec(ws.bin('tool', 'to'))).toBe('1\n')
  }
})
