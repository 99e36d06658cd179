// install.sh, on small archives. `.ci/try-install` tries the real one.
import { expect, test } from 'vitest'
import { PROJECT, sandbox, type Files, type Sandbox } from '../support/sandbox'

function pack(ws: Sandbox, version: string, files: Files = {}) {
  ws.write({ tpkg: null })
  ws.write({
    'tpkg/bin/run.js': `#!/bin/sh\ntpkg_node=/bin/sh\nexec "$tpkg_node" -c 'echo tpkg ${version}'\n`,
    'tpkg/node/bin/.keep': '',
    ...files,
  })
  ws.exec('sh', ['-ec', 'cp /bin/sh tpkg/node/bin/node; tar -czf a.tar.gz tpkg; sha256sum a.tar.gz >a.tar.gz.sha256'])
}

const install = (ws: Sandbox, ...prefix: string[]) =>
  ws.exec('sh', ['-c', 'sh "$@" 2>&1; echo "code $?"', '-', `${PROJECT}/install.sh`, 'a.tar.gz', ...prefix])

test.each(['plain', "it's $(odd)"])('it installs and upgrades in `%s`, and keeps what it did not make', (prefix) => {
  const ws = sandbox()
  pack(ws, '1', { 'tpkg/only/in the first': '' })
  const line = /export PATH=.*/.exec(install(ws, prefix))![0]
  const version = () => ws.exec('sh', ['-c', `${line}; tpkg --version`])
  expect(version()).toBe('tpkg 1\n')
  expect(ws.read(`${prefix}/lib/tpkg/bin/run.js`)).toContain('/lib/tpkg/node/bin/node')

  pack(ws, '2')
  expect(install(ws, prefix)).toMatch(/^Installed tpkg 2[^]*code 0/)
  expect([version(), ws.list(`${prefix}/lib`), ws.exists(`${prefix}/lib/tpkg/only`)]).toEqual([
    'tpkg 2\n',
    ['tpkg'],
    false,
  ])

  ws.write({ [`${prefix}/lib/tpkg/bin/notes`]: 'mine' })
  const kept = /are now in (.*)/.exec(install(ws, prefix))![1]
  expect([ws.list(kept), ws.list(`${kept}/bin`), ws.read(`${kept}/bin/notes`)]).toEqual([['bin'], ['notes'], 'mine'])
})

test('it refuses a bad archive and a place that is taken, and then changes nothing', () => {
  const ws = sandbox({ 'a/lib/tpkg/mine': '', 'b/bin/tpkg': 'mine' })
  expect(install(ws)).toMatch(/needs the path of an archive[^]*code 65/)
  pack(ws, '1')
  for (const prefix of ['a', 'b']) expect(install(ws, prefix)).toMatch(/was not made by this script[^]*code 65/)
  expect([ws.list('a/lib/tpkg'), ws.read('b/bin/tpkg')]).toEqual([['mine'], 'mine'])
  expect(install(ws)).toContain('code 0')

  pack(ws, '2; exit 1')
  expect(install(ws)).toMatch(/holds no tpkg that runs[^]*code 65/)
  ws.write({ 'a.tar.gz': 'altered' })
  expect(install(ws)).toMatch(/does not match its checksum[^]*code 65/)
  ws.write({ 'a.tar.gz.sha256': null })
  expect(install(ws)).toMatch(/there is no `a.tar.gz.sha256`[^]*code 65/)
  expect([ws.exec('../home/.local/bin/tpkg'), ws.list('../home/.local/lib')]).toEqual(['tpkg 1\n', ['tpkg']])
})
