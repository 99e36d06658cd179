// `tpkg cargo rustc` and `tpkg cargo rustdoc` change one target, and share the rest with every other build.
import { expect, test } from 'vitest'
import { requireKnownFlags } from '../../src/invocation/cargo/extra-flags'
import { systemForm } from '../../src/os/path'
import { manifest, prints, returns, sandbox } from '../support/sandbox'
import { dylib, IS_WINDOWS } from '../support/systems'

const HANDED_OVER = /^note: handing over to Cargo: /m
const APP = {
  'Cargo.toml': manifest('app', '[dependencies]\nutil = { path = "util" }\n[workspace]\ndefault-members = ["util"]'),
  'src/lib.rs': '#[cfg(extra)] pub fn extra() {}\n',
  'src/main.rs': prints('util::value() + cfg!(extra) as i64'),
  'util/Cargo.toml': manifest('util'),
  'util/src/lib.rs': returns('1 + 10 * cfg!(extra) as i64'),
}

test('flags and crate types reach one target of the current package', async () => {
  const ws = sandbox(APP)
  const own = async (line: string) => {
    const result = await ws.tpkg(`cargo ${line}`)
    expect(result.stderr).not.toMatch(HANDED_OVER)
    return result
  }
  const artifact = async (line: string) =>
    JSON.parse(
      (await own(`${line} --message-format=json`)).stdout
        .split('\n')
        .findLast((it) => it.includes('"compiler-artifact"'))!,
    )
  const output = () => ws.exec(ws.path('target/debug/app'))
  const flagged = 'rustc --bin app -- --cfg extra'

  await own('build -p app')
  expect([(await own(flagged)).compiled, output()]).toEqual([['app'], '2\n'])
  expect([(await own('build -p app')).compiled, output()]).toEqual([[], '1\n'])
  expect([(await own(flagged)).compiled, output()]).toEqual([[], '2\n'])
  ws.write({ 'src/main.rs': prints('util::value() + 2 * cfg!(extra) as i64') })
  expect([(await own(flagged)).compiled, output()]).toEqual([['app'], '3\n'])

  expect(await artifact('rustc --lib --crate-type cdylib')).toMatchObject({
    target: { kind: ['cdylib'], crate_types: ['cdylib'] },
    filenames: [dylib('app'), ...(IS_WINDOWS ? ['app.dll.lib', 'app.pdb'] : [])].map((it) =>
      systemForm(ws.path('target/debug', it)),
    ),
  })
  expect((await artifact('rustc --lib --profile check')).filenames).toEqual([expect.stringMatching(/\.rmeta$/)])
  expect((await artifact('rustc --lib --profile test')).profile.test).toBe(true)

  await own('rustdoc -- --cfg extra')
  expect(['app/fn.extra.html', 'util'].map((it) => ws.exists(`target/doc/${it}`))).toEqual([true, false])
  await own('rustdoc')
  expect(ws.read('target/doc/app/index.html')).not.toContain('fn.extra.html')

  expect(await ws.fails('cargo rustc -- --cfg extra', 101)).toContain('can only be passed to one target')
  expect(await ws.fails('cargo rustc --bin app --crate-type lib', 101)).toContain('only be specified for libraries')
  expect((await ws.tpkg('cargo rustc -p util -- --emit asm')).stderr).toMatch(HANDED_OVER)
  expect(ws.exec('find', ['target', '-name', 'util*.s'])).not.toBe('')
})

test('a flag that may write or print something more is left to Cargo', () => {
  const check = (tool: 'rustc' | 'rustdoc', line: string) => () => requireKnownFlags(tool, line.split(' '))
  for (const line of [
    '-O -Dwarnings --cfg=a -L native=lib -lz',
    '-C link-arg=-undefined -C link-arg=dynamic_lookup -Cstrip=symbols',
    '--codegen link_args=-Wl,-install_name,@rpath/a.so',
  ])
    expect(check('rustc', line), line).not.toThrow()
  for (const line of [
    ...['--emit=asm', '-o out', '--out-dir out', '--print cfg', '-C save-temps', '-Csave_temps=y', '-Ztime-passes'],
    ...['@file', '--cfg @file', '--cfg', 'word', '-Clink-arg=-Wl,-Map=a.map', '-Clink-arg=@file', '-Clink-arg=/MAP'],
  ])
    expect(check('rustc', line), line).toThrow()
  for (const line of ['-o out', '--test', '--output-format json']) expect(check('rustdoc', line), line).toThrow()
})
