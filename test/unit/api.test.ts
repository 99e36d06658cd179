import { readFileSync, writeFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import * as api from '../../src/index'
import { prints, PROJECT, returns, sandbox, until } from '../support/sandbox'

const APP = { 'src/app/main.rs': prints('dep::value()'), 'src/dep/lib.rs': returns(1) }

test('calls overlap, report events, and return what --json prints', async () => {
  const ws = sandbox({ ...APP, 'two/src/other/main.rs': prints('env!("WHO")') })
  const events: any[] = []
  const [built, ran] = await Promise.all([
    api.build({ cwd: ws.dir, env: ws.env, packages: ['app'], optLevel: '1', onEvent: (event) => events.push(event) }),
    api.run({ cwd: ws.path('two'), env: { ...ws.env, WHO: 'two' } }),
    api.install({ cwd: ws.dir, env: ws.env, packages: ['dep'] }),
  ])
  expect(built.units.map(({ name, status }) => `${name} ${status}`)).toEqual(['dep compiled', 'app compiled'])
  expect(events.map(({ type }) => type).filter((type) => type !== 'command')).toEqual([
    'plan',
    'unit-start',
    'unit-end',
    'unit-start',
    'unit-end',
    'built',
  ])
  expect([ran.exitCode, ran.stdout, process.env.WHO]).toEqual([0, 'two\n', undefined])
  await ws.tpkg('build app --opt-level 1')
  expect(await api.list({ cwd: ws.dir, env: ws.env })).toEqual(await ws.json('list'))
  expect(await api.build({ cwd: ws.dir, env: ws.env, packages: ['app'], optLevel: '1' })).toEqual(
    await ws.json('build app --opt-level 1'),
  )
})

test('a failure is a TpkgError with a code and a hint, and so is cancelling', async () => {
  const ws = sandbox(APP).withShim()
  const error = await api.build({ cwd: ws.dir, env: ws.env, packages: ['ap'] }).catch((it) => it)
  expect(error).toBeInstanceOf(api.TpkgError)
  expect(error).toMatchObject({ code: 'package-not-found', hint: expect.stringContaining('`app`') })

  const stop = new AbortController()
  const building = api.build({
    cwd: ws.dir,
    env: { ...ws.env, BEFORE_RUSTC: 'touch started; sleep 600' },
    signal: stop.signal,
  })
  await until(() => ws.exists('started'))
  stop.abort()
  await expect(building).rejects.toMatchObject({ code: 'cancelled' })
})

test('Workcache alone skips work whose inputs are as they were, in any copy', async () => {
  const ws = sandbox({ 'a/in.txt': 'one', 'b/in.txt': 'one' }).withoutCache()
  const cache = await api.Workcache.open({ dir: ws.cache, cwd: ws.dir, env: {} })
  const shout = (root: string, mark = '!', meanwhile = () => {}) =>
    cache.run({ name: 'shout', declared: { mark }, root }, (job) => {
      const text = readFileSync(job.inputFile('in.txt'), 'utf8')
      meanwhile()
      writeFileSync(job.output('out/loud.txt'), text.toUpperCase() + mark)
      return text.length
    })

  expect(await shout('a')).toEqual({
    ran: true,
    reason: 'never built before',
    value: 3,
    outputs: [ws.path('a/out/loud.txt')],
  })
  expect([(await shout('b')).ran, ws.read('b/out/loud.txt')]).toEqual([false, 'ONE!'])
  expect(await shout('a', '?')).toMatchObject({ ran: true, reason: 'mark changed' })
  ws.write({ 'a/in.txt': 'two' })
  expect(await shout('a', '?', () => ws.write({ 'a/in.txt': 'three' }))).toMatchObject({
    reason: expect.stringMatching(/^file a.in.txt changed$/),
    value: 3,
  })
  expect((await shout('a', '?')).value).toBe(5)
  await expect(cache.run({ name: 'escape' }, (job) => job.output('../x'))).rejects.toMatchObject({ code: 'usage' })
  await cache.close()
})

test('Workcache does not keep work that read an edit which was made and undone just as it began', async () => {
  const ws = sandbox({ 'in.txt': 'one' })
  const cache = await api.Workcache.open({ dir: ws.cache, cwd: ws.dir, env: {} })
  for (let turn = 0; turn < 30; turn++) {
    const read = (edits: boolean) =>
      cache.run({ name: 'read', declared: { turn: `${turn}` } }, (job) => {
        const path = job.inputFile('in.txt')
        if (edits) writeFileSync(path, 'two')
        const text = readFileSync(path, 'utf8')
        if (edits) writeFileSync(path, 'one')
        return text
      })
    expect((await read(true)).value).toBe('two')
    expect((await read(false)).value).toBe('one')
  }
  await cache.close()
})

test('the example of caching other work runs once', () => {
  const ws = sandbox({ 'a.txt': 'three small words' })
  const count = () => ws.exec('node', [`${PROJECT}/examples/word-count.mjs`, 'a.txt'])
  expect([count(), count()]).toEqual([
    'a.txt: 3 words (counted: never built before)\n',
    'a.txt: 3 words (from the cache)\n',
  ])
})
