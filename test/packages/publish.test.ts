import { expect, test } from 'vitest'
import { serveRegistry } from '../support/registry'
import { manifest, prints, returns, sandbox } from '../support/sandbox'
import { withImports } from './project'

test('plain packages are published at their tag, and Cargo, `search`, `outdated` and `tool` then find them', async () => {
  const ws = sandbox({
    '.gitignore': '/.tpkg/\n/build/\nsecret\n',
    'src/base/lib.rs': `//! Adds things up\n${returns('include!("n.txt")')}`,
    'src/base/n.txt': '4',
    'src/base/secret': '',
    'src/top/lib.rs': returns('base::value() + 1'),
  })
  const registry = await serveRegistry(ws)
  expect(await ws.fails('publish base --registry team')).toContain('has no version')
  ws.commit('.', {}, 'v1.2')
  ws.write({ 'src/base/n.txt': '5' })
  expect(await ws.fails('publish base --registry team')).toContain('`src/base/n.txt` differs from the tag `v1.2`')
  expect(await ws.json('publish base --dry-run')).toEqual({
    published: false,
    crates: [{ name: 'base', version: '1.2.0', files: ['lib.rs', 'n.txt'] }],
  })
  expect(registry.crates).toEqual([])

  ws.write({ 'src/base/n.txt': null })
  expect(await ws.fails('publish base --registry team --no-verify')).toContain('n.txt` differs')
  ws.write({ 'src/base/n.txt': '4' })
  await ws.tpkg('publish --registry team')
  expect(registry.crates.map(({ about }) => `${about.name} ${about.vers}`)).toEqual(['base 1.2.0', 'top 1.2.0'])
  expect(ws.exec('git', ['status', '--short', '--ignored'])).toBe('!! src/base/secret\n')

  const user = { cwd: '../user' }
  ws.write({
    '../user/Cargo.toml': manifest('user', '[dependencies]\ntop = { version = "1", registry = "team" }'),
    '../user/src/main.rs': prints('top::value()'),
  })
  expect(await ws.execAsync('cargo', ['run', '-q'], user)).toBe('5\n')
  ws.commit('.', { 'src/top/lib.rs': returns(0) }, 'v2.0')
  await ws.tpkg('publish top --registry team --no-verify')
  expect((await ws.json('outdated', user)).dependencies).toMatchObject([
    { id: 'top', allowed: '1.2.0', newest: '2.0.0' },
  ])
  expect((await ws.json('publish --registry team --no-verify', user)).crates).toEqual([
    { name: 'user', version: '0.1.0', files: null },
  ])
  expect((await ws.json('search base --registry team')).packages).toEqual([
    { id: 'base', version: '2.0', description: 'Adds things up', workspace: ws.dir },
    { id: 'crate:base', version: '1.2.0', description: 'Adds things up', workspace: null },
  ])
  registry.close()
  expect(await ws.fails('search base --registry team')).toContain('cannot search the registry')
  expect(await ws.fails('outdated', 65, user)).toContain('cannot look for newer')
})

test('`publish` names all that a registry cannot take, and `search` reads a directory of crates', async () => {
  const ws = withImports()
  ws.write({
    'src/app/pkg.rs': 'fn main() {}',
    'src/app/lib.rs': '#[path = "../shared.rs"] mod shared;',
    'src/shared.rs': '',
  })
  const said = await ws.fails('publish app --dry-run')
  for (const text of ['main.rs:1 has no Cargo.toml', 'pkg.rs` has to become', 'shared.rs` lies outside'])
    expect(said).toContain(text)
  expect((await ws.tpkg('search TIN')).stdout).toBe('crate:tiny  1.0.0\n')
})
