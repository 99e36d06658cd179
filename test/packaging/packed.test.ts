// Uses the tarball that `npm pack` makes, from outside the checkout. Its dependencies are linked, so nothing is downloaded.
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs'
import { dirname } from 'node:path'
import { expect, test } from 'vitest'
import { PROJECT, sandbox } from '../support/sandbox'

function installed() {
  const ws = sandbox({ '../node_modules/tpkg/.keep': '' })
  const [{ filename }] = JSON.parse(
    ws.exec('npm', ['pack', '--json', '--ignore-scripts', '--offline', '--pack-destination', ws.top], { cwd: PROJECT }),
  )
  ws.exec('tar', ['-xf', `${ws.top}/${filename}`, '--strip-components=1'], { cwd: '../node_modules/tpkg' })
  for (const name of Object.keys(JSON.parse(ws.read('../node_modules/tpkg/package.json')).dependencies)) {
    mkdirSync(dirname(ws.path('../node_modules', name)), { recursive: true })
    symlinkSync(`${PROJECT}/node_modules/${name}`, ws.path('../node_modules', name))
  }
  symlinkSync(ws.path('../node_modules/tpkg/bin/run.js'), ws.path('../tools/tpkg'))
  return ws
}

test('the tutorial works word for word', () => {
  const blocks = [
    ...readFileSync(`${PROJECT}/docs/tutorial.md`, 'utf8').matchAll(/```sh\n([^]*?)```\n(?:\n```text\n([^]*?)\n```)?/g),
  ]
  const script = blocks.map(([, commands]) => `${commands}echo @@@\n`).join('')
  const outputs = installed()
    .exec('bash', ['-ec', `exec 2>&1\n${script}`])
    .split('@@@\n')
  expect(outputs.slice(0, -1)).toEqual(blocks.map(([, , shown = '']) => expect.stringContaining(shown)))
})

test('the API imports, type-checks and prints nothing', () => {
  const ws = installed()
  const use = `import { build, do as pkgDo, init, TpkgError, Workcache, type UnitReport } from 'tpkg'
    await init({ name: 'hello', script: true })
    const units: UnitReport[] = (await build({ cwd: 'hello', onEvent: (event) => void event.type })).units
    const { stdout } = await pkgDo({ cwd: 'hello', command: 'greet' })
    // @ts-expect-error A flag that a command does not have is no option either.
    const failure = await init({ name: '', release: true }).catch((error) => error instanceof TpkgError && error.code)
    console.log(JSON.stringify([units.length, stdout, failure, typeof Workcache.open]))`
  ws.write({ 'use.mts': use })
  ws.exec('node', [
    `${PROJECT}/node_modules/typescript/bin/tsc`,
    '--strict',
    '--skipLibCheck',
    '--module',
    'nodenext',
    '--target',
    'es2022',
    'use.mts',
  ])
  expect(JSON.parse(ws.exec('sh', ['-c', 'node use.mjs 2>&1']))).toEqual([
    4,
    'Hello from the package script!\n',
    'invalid-id',
    'function',
  ])
})
