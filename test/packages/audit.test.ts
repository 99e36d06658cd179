import { join } from 'node:path'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseAdvisory } from '../../src/audit/advisory'
import { TpkgError } from '../../src/base/errors'
import { advisoryRange } from '../../src/dependencies/requirements'
import { prints } from '../support/sandbox'
import { advisory, withImports } from './project'

const DATABASE = 'github.com/rustsec/advisory-db'

test('`audit` gives the way to a crate and its patched version, and never a clean report on doubt', async () => {
  const ws = withImports()
  expect(await ws.fails('audit app')).toContain('tpkg.lock` is missing')
  await ws.tpkg('fetch')
  expect(await ws.fails('audit app')).toContain(`cannot fetch \`${DATABASE}\``)
  ws.commit(DATABASE, {
    ...advisory('A-1', 'win', 'patched = [">= 1.0.1"]', 'aliases = ["CVE-1"]'),
    ...advisory('A-2', 'leaf', 'patched = []', 'informational = "unmaintained"'),
    ...advisory('A-3', 'leaf', 'patched = []', 'withdrawn = "2002-01-01"'),
    ...advisory('A-4', 'tiny', 'patched = [">= 3"]\nunaffected = ["< 2"]'),
  })
  const { code, stdout } = await ws.try('audit app')
  expect(code).toBe(1)
  expect(stdout).toMatch(
    /vulnerability A-1: A made-up fault\n.*\n +way: +app v0.1 \(src\/app\/main.rs:2\) -> tiny v1.0.0 -> win v1.0.0\n +patched: +>= 1.0.1/,
  )
  expect(stdout).toMatch(/1 vulnerability, 1 notice in 3 crates\n.*4 advisories, 0 days old/)

  const db = ws.host(DATABASE)
  ws.write({ '.cargo/audit.toml': '[advisories]\nignore = ["CVE-1"]' })
  expect(await ws.json('audit app --offline')).toMatchObject({ findings: [], ignored: [{ id: 'win' }] })
  ws.write({ [join(db, 'crates/win')]: null })
  expect(await ws.fails(`audit --db ${db}`)).toContain('A-1.md` is missing')
  ws.write({ [join(db, 'crates/other/B.md')]: '```toml\n[advisory]' })
  expect(await ws.fails(`audit --db ${db}`)).toContain('B.md` is damaged')
  expect(await ws.fails('audit --db src')).toContain('there is no advisory')
  ws.write({ 'src/util/lib.rs': '// tpkg: crate:win' })
  expect(await ws.fails('audit util --offline')).toContain('does not hold `crate:win#1.0.0`')
})

test('`audit --global` checks what went into a program, and says when its record does not tell', async () => {
  const ws = withImports()
  ws.commit(DATABASE, advisory('A-1', 'leaf', 'patched = []'))
  await ws.tpkg('install app --global --debug')
  const { findings } = JSON.parse((await ws.try('audit --global --json')).stdout)
  expect(findings).toMatchObject([{ id: 'leaf', way: [{ id: 'app' }, {}, { id: 'leaf' }] }])

  const file = join(ws.top, 'home/.rust/.tpkg/installed.json')
  ws.write({
    [file]: JSON.stringify(JSON.parse(ws.read(file)), (key, value) => (key === 'ingredients' ? undefined : value)),
  })
  expect((await ws.tpkg('audit --global')).stdout).toContain('cannot tell what went into app v0.1')
})

test('`audit` sees through installed libraries and scripts, and passes over a version that is left over', async () => {
  const ws = withImports()
  ws.commit(DATABASE, advisory('A-1', 'leaf', 'patched = [">= 2"]'))
  const foundIn = async (cwd: string, flags = '') =>
    JSON.parse((await ws.try(`audit --json ${flags}`, { cwd })).stdout).findings.map(({ version }: any) => version)
  await ws.tpkg('install util --global --debug')
  ws.write({ '../user/main.rs': prints('util::value()') })
  await ws.tpkg('install --global --debug', { cwd: '../user' })
  expect([await foundIn('../user'), await foundIn('../user', '--global')]).toEqual([['1.0.0'], ['1.0.0']])

  ws.write({ '../own/pkg.rs': 'fn main() {}', '../own/other.rs': '// tpkg: crate:leaf#1' })
  expect(await ws.fails('audit', 65, { cwd: '../own' })).toContain('is missing')
  await ws.fails('audit --root nowhere', 2)

  ws.publish('leaf', '2.0.0', { 'src/lib.rs': '' })
  ws.write({ 'src/util/lib.rs': '// tpkg: crate:leaf#2' })
  await ws.tpkg('fetch util')
  expect(await foundIn('src/util')).toEqual([])
})

test.each([
  ['>= 1.2.3, < 1.3.0', ['1.2.3', '1.3.0-rc.1'], ['1.2.3-rc.1', '1.3.0']],
  ['^ 0.4.2', ['0.4.2', '0.4.9+build'], ['0.4.1', '0.5.0-alpha']],
  ['> 1', ['1.0.1'], ['1.0.0']],
  ['>= 0.7', ['0.7.0', '1.0.0-beta'], ['0.7.0-beta']],
  ['=1.0.2', ['1.0.2'], ['1.0.3']],
])("an advisory's range %s", (range, inside, outside) => {
  expect([...inside, ...outside].filter((version) => advisoryRange(range)?.(version))).toEqual(inside)
})

test('an advisory that is cut or spoilt anywhere is read or refused', async () => {
  const [text] = Object.values(advisory('A-1', 'leaf', 'patched = [">= 1.0.1, < 2", "^3.1"]'))
  const property = fc.asyncProperty(
    fc.nat(text.length),
    fc.nat(9),
    fc.string({ maxLength: 3 }),
    async (at, length, put) => {
      const read = await parseAdvisory(text.slice(0, at) + put + text.slice(at + length), 'A', '').catch(
        (error) => error,
      )
      expect(read instanceof TpkgError || typeof read.affects('1.0.0') === 'boolean').toBe(true)
    },
  )
  await fc.assert(property, { seed: 1, numRuns: 200 })
})
