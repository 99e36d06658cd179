// The other tests count compiles from tpkg's report, so these hold that report against a shim's own count.
import { expect, test } from 'vitest'
import { MACRO, project } from '../support/kinds'
import { manifest, prints, returns, sandbox } from '../support/sandbox'

test.each([
  ['plain', 'VERB app'],
  ['cargo', 'VERB app'],
  ['cargo', 'cargo VERB -p app'],
] as const)('%s, `%s`: the report names each run of rustc, and no other', async (kind, form) => {
  const main = (value: string) => `${prints(`mac::m!().len() as i64 + ${value}`)}#[test] fn passes() {}`
  const { ws, edit } = project(kind, main('dep::value()'), { dep: returns(1), mac: MACRO('"word"'), script: '' })
  ws.withShim()
  const compiledBy = async (verb: string, cwd = 'one', status = /^0$/) => {
    const { done, logged } = ws.start(form.replace('VERB', verb), { cwd })
    const { code, compiled, stderr } = await done
    expect(`${code}`, stderr).toMatch(status)
    const counted = logged('compiled').map((crate) => crate.replace(/^(build_script_build|pkg)$/, 'app script'))
    expect(compiled, stderr).toEqual(counted.sort())
    return compiled
  }
  expect(await compiledBy('build')).toEqual(expect.arrayContaining(['app', 'app script', 'dep', 'mac']))
  expect([await compiledBy('build'), await compiledBy('run')]).toEqual([[], []])
  expect([await compiledBy('check'), await compiledBy('test')]).toEqual([['app'], ['app']])
  ws.copy('one', 'two')
  expect(await compiledBy('build', 'two')).toEqual([])
  edit('../dep/lib.rs', returns(2))
  expect(await compiledBy('build')).toEqual(['app', 'dep'])
  edit('main.rs', main('dep::absent()'))
  expect(await compiledBy('build', 'one', /65|101/)).toEqual(['app'])
})

test.each(['build', 'cargo build'])('`%s`: the report names each run of a script, and no other', async (command) => {
  const script = `let runs = std::fs::read_to_string("../../../runs").unwrap_or_default();
    std::fs::write("../../../runs", runs + "x").unwrap(); println!("cargo:rerun-if-changed=data");`
  const { ws, edit } = project('cargo', prints(1), { script })
  let reported = 0
  for (const data of ['1', '1', '2', '2']) {
    edit('data', data)
    reported += (await ws.tpkg(command, { cwd: 'one' })).ran.length
    expect(reported).toBe(ws.read('runs').length)
  }
  expect(reported).toBe(2)
})

test('a run that has no report is not taken to have compiled nothing', async () => {
  const ws = sandbox({ 'Cargo.toml': manifest('app'), 'src/main.rs': 'broken', 'tool.rs': 'broken' })
  const refuses = async (command: string, reason: string) => {
    const result = await ws.try(command)
    expect(() => result.compiled, command).toThrow(reason)
  }
  for (const command of ['check -q', 'cargo check -rq', './tool.rs']) await refuses(command, 'it was quiet')
  await refuses('cargo check --timings', 'Cargo did the work')
  await refuses('list', 'it reports no build')
  ws.write({ 'src/main.rs': prints(1), '.cargo/config.toml': 'term.quiet = true' })
  await refuses('cargo check', 'it was quiet')
})
