// Machines on which only target/ lasts.
import * as fs from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { MACRO } from '../support/kinds'
import { manifest, prints, returns, sandbox, script } from '../support/sandbox'
import { IS_LINUX, onLinux } from '../support/systems'

function project() {
  const ws = sandbox({
    'app/Cargo.toml': manifest('app', '[dependencies]\nmade-up = "1"\nmac = "1"'),
    'app/src/main.rs': prints('made_up::value() + mac::m!()'),
  })
  ws.publish('made-up', '1.0.0', {
    'build.rs': script('std::fs::write(out.join("n"), "1").unwrap();'),
    'src/lib.rs': returns('Some(include!(concat!(env!("OUT_DIR"), "/n"))).unwrap()'),
  })
  ws.publish('mac', '1.0.0', { 'src/lib.rs': MACRO('20') }, '[lib]\nproc-macro = true')
  return ws
}

test('an empty cache takes back what is whole, also in another place and after pruning', async () => {
  const ws = project()
  const run = async (cwd: string) => {
    fs.rmSync(join(ws.cache, 'v1/blobs'), { recursive: true })
    for (const name of ws.list('../cache/v1').filter((it) => it.startsWith('workcache.db')))
      ws.write({ [`../cache/v1/${name}`]: null })
    return ws.tpkg('cargo run', { cwd })
  }
  await ws.tpkg('cargo run', { cwd: 'app' })
  ws.copy('app', 'moved')
  expect(await run('moved')).toMatchObject({ stdout: '21\n', compiled: IS_LINUX ? [] : ['app'], ran: [] })

  // This keeps what rust-cache does: the entries of three directories that are named after dependencies.
  const debug = 'moved/target/debug'
  for (const dir of ws.list(debug)) {
    const names = ['build', '.fingerprint', 'deps'].includes(dir) ? ws.list(`${debug}/${dir}`) : ['']
    for (const name of names.filter((it) => !/^(lib)?(made.up|mac)-\w+(\.\w+)?$/.test(it)))
      ws.write({ [`${debug}/${dir}/${name}`]: null })
  }
  const macro = ws.path(
    debug,
    'deps',
    ws.list(`${debug}/deps`).find((it) => /\.(so|dylib|dll)$/.test(it))!,
  )
  const damaged = fs.readFileSync(macro).fill(0, 1000, 2000)
  fs.rmSync(macro)
  fs.writeFileSync(macro, damaged)
  expect(await run('moved')).toMatchObject({ stdout: '21\n', compiled: ['app', 'mac'], ran: [] })
})

onLinux('with no usable home, the cache is in target/', async () => {
  const ws = project()
  const env = { TPKG_CACHE_DIR: undefined, HOME: '/dev/null', CARGO_HOME: `${ws.env.HOME}/.cargo` }
  expect((await ws.tpkg('cargo run', { cwd: 'app', env })).stderr).toMatch(
    /keeping the cache in `.*app\/target\/tpkg-cache`/,
  )
  ws.write({ 'app/target/debug': null })
  expect(await ws.tpkg('cargo run', { cwd: 'app', env })).toMatchObject({ stdout: '21\n', compiled: [] })
})
