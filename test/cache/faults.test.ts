import * as fs from 'node:fs'
import { join } from 'node:path'
import { describe, expect, onTestFinished, test } from 'vitest'
import { KINDS, project } from '../support/kinds'
import { prints, returns, sandbox, until, type Sandbox } from '../support/sandbox'

const filesIn = (ws: Sandbox, dir: string) =>
  fs
    .readdirSync(join(ws.cache, 'v1', dir), { recursive: true, withFileTypes: true })
    .filter((it) => it.isFile())
    .map((it) => join(it.parentPath, it.name))
const warnings = (stderr: string) => stderr.match(/^warning: .*cache/gm) ?? []
const isAlive = (pid: string) =>
  fs.existsSync(`/proc/${pid}`) && !/\) Z /.test(fs.readFileSync(`/proc/${pid}/stat`, 'utf8'))

const DAMAGE = {
  truncated: (path: string) => fs.truncateSync(path, Math.floor(fs.statSync(path).size / 3)),
  zeroed: (path: string) => fs.writeFileSync(path, Buffer.alloc(fs.statSync(path).size)),
  deleted: (path: string) => fs.rmSync(path),
  'zeroed under its mtime': (path: string) => {
    const { mtime } = fs.statSync(path)
    DAMAGE.zeroed(path)
    fs.utimesSync(path, mtime, mtime)
  },
}

describe.each(KINDS)('%s', (kind) => {
  test.each(['workcache.db', 'blobs'])('damage to %s is a miss, repaired, with one warning', async (what) => {
    const { ws, run, edit } = project(kind, prints('dep::value()'), { dep: returns(1) })
    ws.withoutCache()
    await run()
    for (const [i, [name, damage]] of Object.entries(DAMAGE).entries()) {
      for (const path of what === 'blobs' ? filesIn(ws, 'blobs') : [join(ws.cache, 'v1', what)]) damage(path)
      edit('main.rs', prints(`dep::value() + ${i}`))
      const { out, stderr, compiled } = await run()
      expect([out, warnings(stderr).length, compiled.includes('dep')], `${name}\n${stderr}`).toEqual([
        `${i + 1}`,
        1,
        true,
      ])
      const again = await run({}, `--jobs ${i + 1}`)
      expect([again.compiled, warnings(again.stderr)]).toEqual([[], []])
    }
  })

  test('damaged incremental state never reaches a result', async () => {
    const { ws, run } = project(kind, prints('dep::value()'), { dep: returns(1) })
    await run()
    for (const path of filesIn(ws, 'incremental').filter((it) => /\.(o|rmeta)$/.test(it))) DAMAGE.zeroed(path)
    expect((await run({}, '--rebuild-all')).out).toBe('1')
  })

  test('a build survives having the cache trimmed to nothing under it', async () => {
    const { ws, run, edit } = project(kind, `include!(concat!(env!("OUT_DIR"), "/x.rs"));\n${prints('dep::value()')}`, {
      dep: returns(1),
      script: 'std::fs::write(out.join("x.rs"), "").unwrap();',
    })
    ws.withShim()
    await run()
    edit('main.rs', `include!(concat!(env!("OUT_DIR"), "/x.rs"));\n${prints('dep::value() + 1')}`)
    const build = ws.start('run app', {
      cwd: 'one',
      env: { BEFORE_RUSTC: 'until [ -e "$HOME/go" ]; do sleep 0.02; done' },
    })
    await until(() => build.logged('compiled').length)
    await ws.tpkg('cache gc --max 0')
    expect(filesIn(ws, 'blobs')).toEqual([])
    ws.write({ '../home/go': '' })
    expect(await build.done).toMatchObject({ code: 0, stdout: '2\n' })
  })

  test('a cache that cannot be made costs one warning', async () => {
    const { ws, run } = project(kind, prints('dep::value()'), { dep: returns(1) })
    ws.write({ '../file': '', '../tmp/.keep': '' })
    const { out, stderr } = await run({ env: { TPKG_CACHE_DIR: ws.path('../file/cache'), TMPDIR: ws.path('../tmp') } })
    expect([out, warnings(stderr).length, ws.list('../tmp')]).toEqual(['1', 1, ['.keep']])
  })

  test("a script's empty directory, executable and link are restored as they were", async () => {
    const script = `use std::os::unix::fs::*; std::fs::create_dir(out.join("empty")).unwrap(); symlink("tool", out.join("link")).unwrap();
      std::fs::OpenOptions::new().create(true).write(true).mode(0o755).open(out.join("tool")).unwrap();`
    const { ws, run } = project(kind, prints('env!("OUT_DIR")'), { script })
    const { out } = await run()
    fs.rmSync(out, { recursive: true })
    expect(await run()).toMatchObject({ out, ran: [], compiled: [] })
    expect([ws.list(out), fs.readlinkSync(`${out}/link`), fs.statSync(`${out}/tool`).mode & 0o100]).toEqual([
      ['empty', 'link', 'tool'],
      'tool',
      0o100,
    ])
  })

  test('no child or grandchild outlives Ctrl-C', async () => {
    const script =
      'std::process::Command::new("sh").args(["-c", "trap \'\' INT TERM; sleep 600 & echo $PPID $$ $! > $HOME/p; mv $HOME/p $HOME/pids; wait"]).status().unwrap();'
    const { ws } = project(kind, prints(1), { script })
    const { child, done } = ws.start('build app', { cwd: 'one' })
    await until(() => ws.exists('../home/pids'))
    child.kill('SIGINT')
    expect(await done).toMatchObject({ code: 130, stderr: expect.stringContaining('error: interrupted') })
    await until(() => !ws.read('../home/pids').trim().split(' ').some(isAlive))
    expect(ws.list(`${ws.cache}/v1/tmp`)).toEqual([])
  })

  test('eight processes race on one cache, and each unit is compiled once', async () => {
    const { ws, run } = project(kind, prints('dep::value()'), { dep: returns(1), script: '' })
    ws.withoutCache()
    const checkouts = ['one', 'one', 'one', 'b', 'c', 'd', 'e', 'f']
    for (const name of checkouts.slice(3)) ws.copy('one', name)
    const results = await Promise.all(checkouts.map((cwd) => run({ cwd })))
    const compiled = results.flatMap((it) => it.compiled)
    expect(results.map(({ out, stderr }) => [out, warnings(stderr)])).toEqual(Array(8).fill(['1', []]))
    // The quick script runs once in each of the six checkouts.
    expect([compiled.sort(), results.flatMap((it) => it.ran).length]).toEqual([[...new Set(compiled)], 6])
  })

  test('a program is replaced in one step, so that another command can run it at any moment', async () => {
    const { ws, run, settle, edit, workspace } = project(kind, prints(1))
    await settle()
    const dir = ws.built('app', workspace())
    const moved: string[] = []
    const watcher = fs.watch(dir, (event, name) => event === 'rename' && moved.push(name))
    onTestFinished(() => watcher.close())
    // The last of these undoes an edit.
    for (const value of [2, 3, 2]) {
      edit('main.rs', prints(value))
      expect((await run()).out).toBe(`${value}`)
    }
    fs.writeFileSync(join(dir, 'end'), '')
    await until(() => moved.includes('end'))
    // A swap tells of the name twice in a row. A removal and a rename would have the copy's name between them.
    expect(moved.filter((name, i) => name === 'app' && moved[i - 1] !== 'app')).toHaveLength(3)
  })
})

test('Ctrl-C during a fetch leaves no ssh behind', async () => {
  const ws = sandbox({ ssh: '#!/bin/sh\necho $$ > $HOME/p; mv $HOME/p $HOME/pid; exec sleep 600\n' })
  const env = { GIT_SSH_COMMAND: ws.path('ssh'), GIT_SSH_VARIANT: 'simple', GIT_ALLOW_PROTOCOL: 'ssh' }
  const { child, done } = ws.start('install git@example.invalid:x/y', { env })
  await until(() => ws.exists('../home/pid'))
  child.kill('SIGINT')
  expect((await done).code).toBe(130)
  await until(() => !isAlive(ws.read('../home/pid').trim()))
})

test('installs that race into one workspace are all recorded', async () => {
  const names = ['a', 'b', 'c', 'd']
  const ws = sandbox(Object.fromEntries(names.map((name) => [`src/${name}/main.rs`, prints(1)])))
  await Promise.all(names.map((name) => ws.tpkg(`install ${name} --debug`)))
  expect((await ws.json('list')).packages.map(({ id }) => id)).toEqual(names)
})

test('a program that is still open for writing is started when it is closed', async () => {
  const ws = sandbox({ 'src/app/main.rs': prints(1) })
  await ws.tpkg('build')
  const fd = fs.openSync(ws.built('app/app'), 'r+')
  const { text, done } = ws.start('run')
  await until(() => text.stderr.includes('Finished'))
  fs.closeSync(fd)
  expect(await done).toMatchObject({ code: 0, stdout: '1\n' })
})

test('the cache trims what was used longest ago, and reports and verifies itself', async () => {
  const ws = sandbox(
    Object.fromEntries(['a', 'b', 'c'].map((name) => [`src/${name}/main.rs`, prints(`"${name}"`)])),
  ).withoutCache()
  // With neither incremental state nor objects to link again, a program that was dropped has to be compiled.
  const env = { CARGO_INCREMENTAL: '0', TPKG_RELINK: '0' }
  for (const command of ['build a', 'build b', 'clean', 'build a']) await ws.tpkg(command, { env })
  const stats = await ws.json('cache stats')
  expect(stats).toMatchObject({ dir: ws.cache, hits: 1, misses: 2, maxSize: 20 * 2 ** 30 })

  await ws.tpkg('build c', { env: { ...env, TPKG_CACHE_MAX: `${Math.ceil((stats.size * 1.25) / 1024)}K` } })
  await ws.tpkg('clean')
  expect((await ws.tpkg('build', { env })).compiled).toEqual(['b'])

  expect((await ws.json('cache verify')).damaged).toBe(0)
  DAMAGE['zeroed under its mtime'](filesIn(ws, 'blobs')[0])
  expect([(await ws.json('cache verify')).damaged, (await ws.json('cache verify')).damaged]).toEqual([1, 0])
  expect(await ws.fails('cache gc', 2, { env: { TPKG_CACHE_MAX: 'lots' } })).toContain('not a size')
})

test('trimming covers fetched sources and incremental state, and build/ drops superseded files', async () => {
  const ws = sandbox({ 'src/lib-1.0/lib.rs': `// tpkg: github.com/x/dep\n${returns('dep::value()')}` })
  ws.commit('github.com/x/dep', { 'lib.rs': returns(1) })
  await ws.tpkg('build')
  expect((await ws.json('cache gc --max 0')).size).toBe(0)
  expect(['git', 'target/package', 'incremental', 'blobs'].flatMap((dir) => filesIn(ws, dir))).toEqual([])
  fs.renameSync(ws.path('src/lib-1.0'), ws.path('src/lib-2.0'))
  await ws.tpkg('build')
  expect(ws.list(ws.built('lib'))).toEqual([expect.stringMatching(/-2\.0\.rlib$/)])
})
