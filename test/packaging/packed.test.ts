// Uses the tarball that `npm pack` makes, from outside the checkout. Its dependencies are linked, so nothing is downloaded.
import { existsSync, mkdirSync, readFileSync, symlinkSync, truncateSync } from 'node:fs'
import { dirname } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { bindingInUse, compiledBindingName, shippedBinding } from '../../src/files/sqlite'
import { PROJECT, sandbox, until } from '../support/sandbox'

let tarball: string
beforeAll(async () => {
  let remove
  const ws = sandbox({}, 'ws', (whenDone) => (remove = whenDone))
  const args = ['pack', '--json', '--ignore-scripts', '--offline', '--pack-destination', ws.dir]
  tarball = ws.path(JSON.parse(await ws.execAsync('npm', args, { cwd: PROJECT }))[0].filename)
  return remove
})

function installed() {
  const ws = sandbox({ '../node_modules/tpkg/.keep': '' }).withoutCache()
  ws.exec('tar', ['-xf', tarball, '--strip-components=1'], { cwd: '../node_modules/tpkg' })
  for (const name of Object.keys(JSON.parse(ws.read('../node_modules/tpkg/package.json')).dependencies)) {
    mkdirSync(dirname(ws.path('../node_modules', name)), { recursive: true })
    symlinkSync(`${PROJECT}/node_modules/${name}`, ws.path('../node_modules', name))
  }
  if (existsSync(shippedBinding()))
    symlinkSync(`${PROJECT}/node_modules/.cache`, ws.path('../node_modules/tpkg/node_modules/.cache'))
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

test('the tarball has no install script and nothing compiled, and its programs are executable', () => {
  const ws = installed()
  const { scripts } = JSON.parse(ws.read('../node_modules/tpkg/package.json'))
  expect(Object.keys(scripts).filter((name) => name.endsWith('install'))).toEqual([])
  const listing = ws.exec('tar', ['-tvf', tarball])
  expect(listing).not.toMatch(/\.(node|so|gyp)$/m)
  expect(listing).toMatch(/^-rwxr-xr-x .* package\/bin\/run.js$/m)
  expect(listing).toMatch(/^-rwxr-xr-x .* package\/tpkg-shim\/cargo$/m)

  ws.write({ '../node_modules/tpkg/dist': null })
  expect(ws.exec('sh', ['-c', 'tpkg list 2>&1; echo $?'])).toMatch(/has not been built\n.*`npm pack`.*\n65\n$/)
})

test('each cache compiles the tracer once, and nothing is written among the installed files', () => {
  const ws = installed()
  const cc = `#!/bin/sh\ncase "$*" in *tracer.c*) echo >>"${ws.top}/compiles" ;; esac\nexec /usr/bin/cc "$@"\n`
  ws.write({ '../tools/cc': cc, '../compiles': '', 'main.rs': 'fn main() {}' })
  ws.exec('sh', ['-ec', 'tpkg build; echo >>main.rs; tpkg build'])
  expect(ws.read('../compiles')).toBe('\n')
  expect(ws.exec('find', ['../node_modules/tpkg', '-newer', '../tools/cc'])).toBe('')
})

/**
 * An install in which better-sqlite3 has no binding, as on Node 20. Compiling one takes long, so the compilers are scripts
 * whose link step gives the binding of the checkout. `scripts/ready.mjs` runs the real ones on Node 20.
 */
function withoutBinding() {
  const ws = installed()
  const library = '../node_modules/better-sqlite3'
  ws.write({ '../node_modules/tpkg/node_modules/.cache': null, [library]: null })
  for (const name of ['package.json', 'lib', 'deps/defines.gypi'])
    ws.copy(`${PROJECT}/node_modules/better-sqlite3/${name}`, `${library}/${name}`)
  symlinkSync(`${PROJECT}/node_modules/node-addon-api`, ws.path('../node_modules/node-addon-api'))
  ws.write({
    '../tools/cc': '#!/bin/sh\ncase "$*" in *sqlite3.c) ;; *) exec /usr/bin/cc "$@" ;; esac\n',
    '../tools/c++': `#!/bin/sh
case "$*" in *.cpp) echo >>'${ws.top}/compiles'; eval "$COMPILING" ;; *) cp '${bindingInUse()}' binding.node ;; esac\n`,
    '../compiles': '',
  })
  const tpkg = (line: string, env = {}) => ws.execAsync('sh', ['-c', `tpkg ${line} 2>&1; echo "code $?"`], { env })
  return { ws, tpkg, dir: '../home/.cache/tpkg/v1/sqlite', compiles: () => ws.read('../compiles').length }
}

test.runIf(process.platform === 'linux')(
  'a missing binding is compiled once for the user, whatever is killed or runs at the same time',
  async () => {
    const { ws, tpkg, dir, compiles } = withoutBinding()
    expect(await tpkg('cache stats', { COMPILING: 'kill -9 $PPID' })).toContain('code 137')
    const first = tpkg('cache stats', { COMPILING: `until [ -e '${ws.path('go')}' ]; do sleep 0.05; done` })
    await until(() => compiles() === 2)
    const second = tpkg('cache stats')
    await until(() => ws.list(dir).length === 2)
    ws.write({ go: '' })
    for (const output of [await first, await second]) expect(output).toMatch(/Compiling SQLite's binding[^]*code 0/)
    expect([compiles(), ws.list(dir)]).toEqual([2, [compiledBindingName()]])
    expect(await tpkg('cache stats', { TPKG_CACHE_DIR: ws.path('another') })).toMatch(/^directory[^]*code 0/)

    const file = ws.path(dir, compiledBindingName())
    truncateSync(file, 20_000)
    const remedy = /problem +sqlite +the binding is damaged[^]*?remedy: run `(.*?)`/.exec(await tpkg('doctor'))
    ws.exec('sh', ['-c', remedy![1]])
    expect(await tpkg('uninstall none')).not.toContain('no SQLite binding')
    ws.write({ [file]: 'not a library' })
    expect(await tpkg('doctor')).toMatch(/Compiling SQLite's binding[^]*ok +sqlite[^]*code 0/)
  },
)

test.runIf(process.platform === 'linux')('a binding that cannot be compiled is an error with a remedy', async () => {
  const { ws, tpkg, dir } = withoutBinding()
  const env = { COMPILING: 'echo out of order >&2; exit 1' }
  expect(await tpkg('cache stats', env)).toMatch(
    /cannot compile SQLite's binding\n +out of order\n +hint: install.*\ncode 65/,
  )
  expect(await tpkg('doctor', env)).toMatch(/problem +sqlite[^]*ok +rustc[^]*skipped +cache[^]*code 65/)
  expect(ws.list(dir)).toEqual([])

  ws.write({ '../home/.cache': null })
  ws.write({ '../home/.cache': 'a file' })
  expect(await tpkg('cache stats', { TPKG_CACHE_DIR: '' })).toMatch(/hint: set TPKG_CACHE_DIR.*\ncode 65/)
  expect(await tpkg('cache stats')).toContain('code 0')
})
