// An edit that is undone is an edit whose units are in the store.
import { readdirSync, statSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { KINDS, project } from '../support/kinds'
import { prints, returns, sandbox } from '../support/sandbox'
import { EXE } from '../support/systems'

/** What a build printed and compiled, what it counted. */
const outcome = ({ out, compiled, stderr }) => [out, compiled, /\d+ restored, \d+ fresh/.exec(stderr)?.[0]]

describe.each(KINDS)('%s', (kind) => {
  test('it goes back and forth with the warnings of each side, and the next edit builds on the right one', async () => {
    const { ws, run, edit } = project(kind, prints('dep::value()'), { dep: `fn idle() {}\n${returns(1)}` })
    const after = (name: string, text: string) => (edit(name, text), run())
    const first = ws.read('one/src/dep/lib.rs')
    await run()
    await after('../dep/lib.rs', returns(2))
    for (let round = 0; round < 2; round++) {
      const undone = await after('../dep/lib.rs', first)
      expect(outcome(undone)).toEqual(['1', [], '2 restored, 0 fresh'])
      expect(undone.stderr).toContain('never used')
      const redone = await after('../dep/lib.rs', returns(2))
      expect(outcome(redone)).toEqual(['2', [], '2 restored, 0 fresh'])
      expect(redone.stderr).not.toContain('never used')
    }
    await after('../dep/lib.rs', first)
    expect(outcome(await run())).toEqual(['1', [], '0 restored, 2 fresh'])
    expect(outcome(await after('main.rs', prints('dep::value() + 10')))).toEqual(['11', ['app'], '0 restored, 1 fresh'])
    expect(outcome(await after('main.rs', prints('dep::value()')))).toEqual(['1', [], '1 restored, 1 fresh'])
  })

  test('an edit that did not compile is undone too, and fails again when it is made again', async () => {
    const { ws, run, edit } = project(kind, prints('dep::value()'), { dep: returns(1) })
    await run()
    for (let round = 0; round < 2; round++) {
      edit('../dep/lib.rs', 'pub fn renamed() {}')
      expect(await ws.fails('run app --explain', 65, { cwd: 'one' })).toContain('E0425')
      edit('../dep/lib.rs', returns(1))
      const { out, compiled } = await run()
      expect([out, compiled]).toEqual(['1', []])
    }
  })
})

test('the earlier result is not taken when anything else that it read has changed', async () => {
  const reads = prints('format!("{}{}", include_str!("data"), env!("WORD"))')
  const { run, edit } = project('plain', reads, { files: { data: 'a' } })
  const env = { WORD: 'x' }
  const undone = async (meanwhile: () => unknown) => {
    edit('main.rs', prints(0))
    await run({ env })
    meanwhile()
    edit('main.rs', reads)
    return (await run({ env })).out
  }
  await run({ env })
  expect(await undone(() => edit('data', 'b'))).toBe('bx')
  expect(await undone(() => (env.WORD = 'y'))).toBe('by')
})

test.each(['damaged', 'missing'])('a program whose stored file is %s is compiled again', async (harm) => {
  const { ws, run, edit } = project('plain', prints(1))
  await run()
  const blobs = join(ws.cache, 'v1/blobs')
  const stored = readdirSync(blobs, { recursive: true, encoding: 'utf8' }).map((name) => join(blobs, name))
  const program = stored.find((path) => statSync(path).size === statSync(ws.built(`app/app${EXE}`, 'one')).size)!
  edit('main.rs', prints(2))
  await run()
  const { size, mtime } = statSync(program)
  if (harm === 'missing') ws.write({ [program]: null })
  else {
    writeFileSync(program, Buffer.alloc(size))
    utimesSync(program, mtime, mtime)
  }
  edit('main.rs', prints(1))
  expect(await run()).toMatchObject({ out: '1', compiled: ['app'] })
  expect(ws.list(ws.built('app', 'one'))).toEqual(['app'])
})

test('an edit that changed the plan is undone by a new one, which takes its files away', async () => {
  const ws = sandbox({ 'src/a/lib.rs': returns(1) })
  const files = async (text: string) => (
    ws.write({ 'src/a/lib.rs': text }),
    await ws.tpkg('build'),
    ws.list(ws.built('a'))
  )
  const first = await files(returns(1))
  expect(await files(`// tpkg: crate-type lib staticlib\n${returns(1)}`)).toHaveLength(2)
  expect(await files(returns(1))).toEqual(first)
})

test('output that names each unit says what was restored', async () => {
  const ws = sandbox()
  const status = async (n: number) => (ws.write({ 'main.rs': prints(n) }), (await ws.json('build')).units[0].status)
  expect([await status(1), await status(2), await status(1)]).toEqual(['compiled', 'compiled', 'restored'])
})
