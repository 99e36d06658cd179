// Uses the tarball that `npm pack` makes, from outside the checkout. Its dependencies are linked, so nothing is downloaded.
import { appendFileSync, mkdirSync, readFileSync, symlinkSync, truncateSync } from 'node:fs'
import { dirname } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { PROJECT, sandbox } from '../support/sandbox'

let tarball: string
beforeAll(async () => {
  let remove
  const ws = sandbox({}, 'ws', (whenDone) => (remove = whenDone))
  const args = ['pack', '--json', '--ignore-scripts', '--offline', '--pack-destination', ws.dir]
  tarball = ws.path(JSON.parse(await ws.execAsync('npm', args, { cwd: PROJECT }))[0].filename)
  return remove
})

function installed() {
  const ws = sandbox({ '../node_modules/tpkg/.keep': '' })
  ws.exec('tar', ['-xf', tarball, '--strip-components=1'], { cwd: '../node_modules/tpkg' })
  for (const name of Object.keys(JSON.parse(ws.read('../node_modules/tpkg/package.json')).dependencies)) {
    mkdirSync(dirname(ws.path('../node_modules', name)), { recursive: true })
    symlinkSync(`${PROJECT}/node_modules/${name}`, ws.path('../node_modules', name))
  }
  symlinkSync(ws.path('../node_modules/tpkg/bin/run.js'), ws.path('../tools/tpkg'))
  return ws
}

test('the tutorial works word for word', async () => {
  const blocks = [
    ...readFileSync(`${PROJECT}/docs/tutorial.md`, 'utf8').matchAll(/```sh\n([^]*?)```\n(?:\n```text\n([^]*?)\n```)?/g),
  ]
  const script = blocks.map(([, commands]) => `${commands}echo @@@\n`).join('')
  const stdout = await installed().execAsync('bash', ['-ec', `exec 2>&1 </dev/null\n${script}`])
  const outputs = stdout.split('@@@\n')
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

test('a new cache takes the tracer that was compiled on installing, unless it is damaged or its makings changed', () => {
  const ws = installed()
  const cc = `#!/bin/sh\ncase "$*" in *tracer.c*) echo >>"${ws.top}/compiles" ;; esac\nexec /usr/bin/cc "$@"\n`
  ws.write({ '../tools/cc': cc, 'main.rs': 'fn main() {}' })
  const compilesOf = (script) => {
    ws.write({ '../compiles': '' })
    expect(ws.exec('sh', ['-ec', `exec 2>&1\n${script}`])).not.toContain('tracer')
    return ws.read('../compiles').length
  }
  const install = () => compilesOf('cd ../node_modules/tpkg; npm run --silent postinstall')
  const build = () => compilesOf('TPKG_CACHE_DIR=$(mktemp -d ../cache-XXXXXX) tpkg build --explain')

  expect([build(), install(), build()]).toEqual([1, 1, 0])
  for (const file of ['../tools/cc', '../node_modules/tpkg/runtime/tracer/tracer.c']) {
    appendFileSync(ws.path(file), '\n')
    expect([build(), install(), build()]).toEqual([1, 1, 0])
  }
  expect(ws.list('../node_modules/tpkg/prebuilt')).toEqual(['addon.node', 'bytecode', 'fork-server', 'tracer'])
  truncateSync(ws.path('../node_modules/tpkg/prebuilt/tracer'), 1000)
  expect(build()).toBe(1)
})

test('installing succeeds where nothing can be compiled, and the tarball holds nothing compiled', () => {
  const ws = installed()
  ws.write({ '../tools/cc': '#!/bin/sh\nexit 1\n' })
  expect(ws.exists('../node_modules/tpkg/prebuilt')).toBe(false)
  ws.write({ '../node_modules/tpkg/prebuilt/addon.node': 'of an earlier release' })
  expect(ws.exec('sh', ['-c', 'npm run --silent postinstall 2>&1'], { cwd: '../node_modules/tpkg' })).toBe('')
  expect(ws.list('../node_modules/tpkg/prebuilt')).toEqual(['bytecode'])
})
