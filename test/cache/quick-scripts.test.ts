// A quick script of the user's own is run, and not trusted.
import { expect, test } from 'vitest'
import { KINDS, project } from '../support/kinds'
import { manifest, prints, sandbox, script, SLOW } from '../support/sandbox'

const NOTHING = { compiled: [], ran: [] }
const TOLD = prints('env!("TOLD")')
const TELLS_DATA = 'println!("cargo:rustc-env=TOLD={}", std::fs::read_to_string("data").unwrap());'

test.each(KINDS)('%s: it runs in a new checkout and after clean, and nothing else compiles', async (kind) => {
  const { ws, run, edit } = project(kind, TOLD, { script: TELLS_DATA, files: { data: '1' } })
  await run()
  ws.copy('one', 'two')
  for (const dir of ['two/build', 'two/target']) ws.write({ [dir]: null })
  expect(await run({ cwd: 'two' })).toMatchObject({
    out: '1',
    compiled: [],
    ran: ['app'],
    why: ['a quick script of your own runs in each checkout, and after `clean`'],
  })
  edit('data', '2')
  await run()
  edit('data', '1')
  expect(await run()).toMatchObject({ out: '1', ...NOTHING })
  await ws.tpkg('clean', { cwd: 'one' })
  expect(await run()).toMatchObject({ out: '1', compiled: [], ran: ['app'] })
})

test('a fresh clone is right about what no trace shows', async () => {
  const { ws, run } = project('cargo', TOLD, {
    script: `let here = std::env::current_dir().unwrap();
      println!("cargo:rustc-env=TOLD={}", here.ancestors().nth(2).unwrap().file_name().unwrap().display());`,
  })
  ws.copy('one', 'two')
  for (const cwd of ['one', 'two']) expect((await run({ cwd })).out).toBe(cwd)
})

test('a slow script is shared, also when a quick one that it depends on runs again', async () => {
  const ws = sandbox({
    'one/Cargo.toml': manifest('app', '[dependencies]\nsys.path = "sys"'),
    'one/build.rs': script(`${SLOW} println!("cargo:rustc-env=TOLD={}", std::env::var("DEP_SYS_N").unwrap());`),
    'one/src/main.rs': TOLD,
    'one/sys/Cargo.toml': manifest('sys', 'links = "sys"'),
    'one/sys/build.rs': script('println!("cargo:n=1");'),
    'one/sys/src/lib.rs': '',
  })
  ws.copy('one', 'two')
  await ws.tpkg('cargo run', { cwd: 'one' })
  expect(await ws.tpkg('cargo run', { cwd: 'two' })).toMatchObject({ stdout: '1\n', compiled: [], ran: ['sys'] })
})
