// A new checkout starts from a copy of another's incremental state.
import * as fs from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { sandbox } from '../support/sandbox'

const main = (n: unknown) => `mod kept { pub fn add(n: u8) -> u8 { n + 255 } }
fn main() { println!("{} {}", ${n}, kept::add(std::hint::black_box(1))) }`

/** For each state in the cache, the inodes of the objects of each session. */
function states(cache: string) {
  const top = join(cache, 'v1/incremental')
  return new Map(
    fs.readdirSync(top).map((name) => {
      const files = fs.readdirSync(join(top, name), { recursive: true }) as string[]
      return [name, files.filter((it) => /\/state\/.*\.o$/.test(it)).map((it) => fs.statSync(join(top, name, it)).ino)]
    }),
  )
}

/** rustc links an object that it reuses from the last session into the next. */
const hasReused = (inodes: number[]) => new Set(inodes).size < inodes.length

test('its first edit reuses the code of the other, with which it shares no file', async () => {
  const env = { RUSTFLAGS: '-Coverflow-checks=off' }
  const ws = sandbox({ 'one/app/main.rs': main('app::N'), 'one/app/lib.rs': 'pub const N: u8 = 1;' })
  ws.copy('one', 'two')
  ws.write({ 'two/app/main.rs': main('app::N + 1') })
  await ws.tpkg('run', { cwd: 'one/app', env })
  const before = states(ws.cache)
  expect(await ws.tpkg('run', { cwd: 'two/app', env })).toMatchObject({ stdout: '2 0\n', compiled: ['app'] })

  const after = states(ws.cache)
  const [[, copy]] = [...after].filter(([name]) => !before.has(name))
  const donors = [...before.values()].flat()
  expect([hasReused(copy), copy.filter((it) => donors.includes(it))]).toEqual([true, []])
  expect([...before.keys()].map((name) => after.get(name))).toEqual([...before.values()])
})

test('a state that was made with other flags is not copied, also after a failed run with these', async () => {
  const ws = sandbox({ 'one/app/main.rs': main(1), 'two/app/main.rs': main(2) })
  await ws.tpkg('run', { cwd: 'one/app', env: { RUSTFLAGS: '-Coverflow-checks=off' } })
  ws.write({ 'one/app/main.rs': main('missing') })
  await ws.fails('run', 65, { cwd: 'one/app' })
  expect((await ws.try('run', { cwd: 'two/app' })).stderr).toContain('attempt to add with overflow')
  expect([...states(ws.cache).values()].some(hasReused)).toBe(false)
})
