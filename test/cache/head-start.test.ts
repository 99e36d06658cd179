// From a crate's second edit on, rustc starts before the plan is read. That must change nothing but the time.

import { readdirSync, statSync, utimesSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, test } from 'vitest'
import { KINDS, MACRO, project } from '../support/kinds'
import { prints, returns, SYSROOT, type Options } from '../support/sandbox'

/** A project whose builds say what they print, what they compile, and whether they had a head start. */
function editing(kind, main: string, parts, options?: Options, flags = '') {
  const made = project(kind, main, parts)
  const after = async (files: Record<string, string>) => {
    for (const [name, text] of Object.entries(files)) made.edit(name, text)
    const { out, compiled, stderr } = await made.run(options, flags)
    return [out, compiled, stderr.includes('a head start')]
  }
  return { ...made, after }
}

/** A file in the directory from which rustc reads dependencies. */
function heldFile({ cache }, name: RegExp) {
  const held = join(cache, 'v1/held')
  return join(
    held,
    readdirSync(held, { recursive: true, encoding: 'utf8' }).find((it) => name.test(it))!,
  )
}

describe.each(KINDS)('%s', (kind) => {
  test('it is taken for an edit that is sure to be compiled, and for no other', async () => {
    const { ws, after, edit, run } = editing(kind, prints('dep::value()'), { dep: returns(1) }, undefined, '-j1')
    const main = (n: number | string) => ({ 'main.rs': prints(`dep::value() + ${n}`) })
    await after({})
    expect(await after(main(10))).toEqual(['11', ['app'], false])
    expect(await after(main(20))).toEqual(['21', ['app'], true])
    expect(await after(main(10))).toEqual(['11', [], false])
    expect(await after({ ...main(30), '../dep/lib.rs': returns(2) })).toEqual(['32', ['app', 'dep'], false])
    expect(await after({ '../dep/lib.rs': returns(3) })).toEqual(['33', ['app', 'dep'], true])
    expect(await after(main(40))).toEqual(['43', ['app'], true])

    edit('main.rs', main('true')['main.rs'])
    const { stderr, compiled } = await ws.try('run app --explain -j1', { cwd: 'one' })
    expect([stderr.match(/a head start|error\[E0277\]/g), compiled]).toEqual([
      ['a head start', 'error[E0277]'],
      ['app'],
    ])
    edit('main.rs', `fn idle() {}\n${main(50)['main.rs']}`)
    const mended = await run({}, '-j1')
    expect([mended.out, mended.stderr.match(/a head start|never used/g)]).toEqual([
      '53',
      ['a head start', 'never used'],
    ])

    ws.copy('one', 'two')
    expect(await run({ cwd: 'two' })).toMatchObject({ out: '53', compiled: [] })
    ws.write({ 'two/src/app/main.rs': main(60)['main.rs'] })
    await run({ cwd: 'two' })
    expect(await after(main(60))).toEqual(['63', [], false])
  })

  test('what a macro reads under it is recorded, and so is an edit that overtakes it', async () => {
    const read = 'std::fs::read_to_string(std::env::var("CARGO_MANIFEST_DIR").unwrap() + "/../../../" + NAME).unwrap()'
    const mac = (name: string) => MACRO(read.replace('NAME', `"${name}"`))
    const hook = { env: { AFTER_RUSTC: '[ ! -f "$HOME/next" ] || mv "$HOME/next" src/app/main.rs' } }
    const { ws, after } = editing(kind, prints(0), { mac: mac('data') }, hook)
    const main = (n: number) => `const _: &str = mac::m!();\n${prints(`format!("{}{}", mac::m!(), ${n})`)}`
    ws.write({ data: 'a' })
    await after({ 'main.rs': main(1) })
    await after({ 'main.rs': main(2) })
    expect(await after({ 'main.rs': main(3) })).toEqual(['a3', ['app'], true])
    ws.write({ data: 'b' })
    expect((await after({})).slice(0, 2)).toEqual(['b3', ['app']])

    await after({ 'main.rs': main(4) })
    ws.write({ '../home/next': main(6) })
    expect(await after({ 'main.rs': main(5) })).toEqual(['b5', ['app'], true])
    expect((await after({})).slice(0, 2)).toEqual(['b6', ['app']])
  })
})

test('it is not taken when an edit changes the imports, and comes to nothing when a dependency is damaged', async () => {
  const files = { '../other/lib.rs': returns(7) }
  const { ws, after } = editing('plain', prints('dep::value()'), { dep: returns(1), files }, undefined, '-j1')
  const main = (text: string) => ({ 'main.rs': prints(text) })
  await after({})
  await after(main('dep::value() + 1'))
  expect(await after(main('other::value()'))).toEqual(['7', ['app', 'other'], false])

  await after(main('other::value() + 1'))
  const library = heldFile(ws, /libother.*rlib$/)
  writeFileSync(library, Buffer.alloc(statSync(library).size))
  const [out, compiled, hadHeadStart] = await after(main('other::value() + 2'))
  expect([out, compiled.includes('other'), hadHeadStart]).toEqual(['9', true, true])
  expect(await after(main('other::value() + 3'))).toEqual(['10', ['app'], true])
})

test.each(KINDS)(
  '%s: one that is taken before the facts are checked yields to whatever they turn out to say',
  async (kind) => {
    const options = { env: { RUSTC: join(SYSROOT, 'bin/rustc') } }
    const { ws, edit, run } = project(kind, prints(0), { dep: returns(1), files: { '../other/lib.rs': returns(7) } })
    let edits = 0
    const after = async (files = {}, value = 'dep::value()') => {
      ws.write(files)
      edit('main.rs', prints(`format!("{} {}", ${value}, cfg!(flag))`) + `// ${edits++}`)
      const { out, stderr } = await run(options)
      return [out, stderr.match(/(?<=Compiling )\w+/g), stderr.includes('a head start')]
    }
    const inARow = async (out: string) => {
      await after()
      expect(await after()).toEqual([out, ['app'], true])
    }
    await after()
    await inARow('1 false')
    expect(await after({ 'one/src/dep/lib.rs': returns(2) })).toEqual(['2 false', ['dep', 'app'], true])
    await inARow('2 false')
    const config = { 'one/.cargo/config.toml': '[build]\nrustflags = ["--cfg", "flag"]' }
    expect(await after(config)).toEqual(['2 true', ['dep', 'app'], false])
    await inARow('2 true')
    if (kind === 'plain') expect(await after({}, 'other::value()')).toEqual(['7 true', ['other', 'app'], false])
  },
)

test('a crate that can reach a macro is not started on a guess', async () => {
  const options = { env: { RUSTC: join(SYSROOT, 'bin/rustc') } }
  const { ws, edit, run } = project('plain', prints('mac::m!()'), { mac: MACRO('1') })
  const hadHeadStart = async (n: number, files = {}) => {
    ws.write(files)
    edit('main.rs', `${prints('mac::m!()')}// ${n}`)
    return (await run(options)).stderr.includes('a head start')
  }
  expect([await hadHeadStart(0), await hadHeadStart(1), await hadHeadStart(2)]).toEqual([false, false, true])
  expect(await hadHeadStart(3, { 'one/src/mac/lib.rs': `${ws.read('one/src/mac/lib.rs')}\n// edited` })).toBe(false)
})

test('a check takes none when a build has the metadata', async () => {
  const { ws, edit } = project('cargo', prints('dep::value()'), { dep: returns(1) })
  const check = async () => {
    const { compiled, stderr } = await ws.tpkg('check --explain', { cwd: 'one' })
    return [compiled, stderr.includes('a head start')]
  }
  for (const n of [2, 3]) await (edit('../dep/lib.rs', returns(n)), check())
  edit('../dep/lib.rs', returns(4))
  expect(await check()).toEqual([['app', 'dep'], true])
  edit('../dep/lib.rs', returns(5))
  await ws.tpkg('build', { cwd: 'one' })
  expect(await check()).toEqual([['app'], false])
})

test('it is taken after another command has used the directory of dependencies, and finds its own files there', async () => {
  const { ws, after } = editing('cargo', prints('dep::value()'), { dep: returns(1) })
  const main = (n: number) => ({ 'main.rs': prints(`dep::value() + ${n}`) })
  await ws.tpkg('test --no-run', { cwd: 'one' })
  await after({})
  await after(main(10))
  await ws.tpkg('test --no-run', { cwd: 'one' })
  expect(await after(main(20))).toEqual(['21', ['app'], true])

  const library = heldFile(ws, /libdep.*rlib$/)
  const { size, mtime } = statSync(library)
  ws.write({ [library]: null })
  ws.write({ [library]: Buffer.alloc(size) })
  utimesSync(library, mtime, mtime)
  expect(await after(main(30))).toEqual(['31', ['app'], true])
})
