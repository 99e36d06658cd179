// The addon must change nothing but the time.
import { expect, test } from 'vitest'
import { PROJECT, prints, returns, sandbox } from '../support/sandbox'

const FILES = { 'src/base/lib.rs': returns(1), 'src/app/main.rs': prints('base::value()') }

test('builds with and without the addon go on from each other', async () => {
  const ws = sandbox(FILES)
  const run = async (TPKG_ADDON: string, value: number) => {
    ws.write({ 'src/base/lib.rs': returns(value) })
    const { stdout, compiled } = await ws.tpkg('run app', { env: { TPKG_ADDON } })
    return [Number(stdout), compiled.length]
  }
  expect([await run('0', 1), await run('1', 1), await run('1', 2), await run('0', 2)]).toEqual([
    [1, 2],
    [1, 0],
    [2, 2],
    [2, 0],
  ])
  expect([await run('0', 3), await run('0', 2), await run('1', 1)]).toEqual([
    [3, 2],
    [2, 0],
    [1, 0],
  ])
})

test('an edit and its undoing load neither the processes nor the digests of Node, unless the addon is turned off', async () => {
  const list = `process.on('exit', () => console.log(process.moduleLoadList.filter((it) => / (child_process|crypto)$/.test(it)).length > 0))`
  const ws = sandbox({ ...FILES, '../list.cjs': list })
  Object.assign(ws.env, { RUSTC: ws.env.REAL_RUSTC, NODE_OPTIONS: `--require ${ws.path('../list.cjs')}` })
  const loadsThem = async (value: number, env = {}) => {
    ws.write({ 'src/base/lib.rs': returns(value) })
    return (await ws.tpkg('build app', { env })).stdout
  }
  for (const value of [1, 2]) await loadsThem(value)
  expect([await loadsThem(3), await loadsThem(2), await loadsThem(4, { TPKG_ADDON: '0' })]).toEqual([
    'false\n',
    'false\n',
    'true\n',
  ])
})

test('a worker thread can build, and can be ended while rustc runs', async () => {
  const ws = sandbox({
    ...FILES,
    '../host.cjs': `const { Worker, isMainThread, parentPort, workerData } = require('node:worker_threads')
      if (isMainThread) {
        new Worker(__filename).on('message', console.log).on('exit', () => {
          const worker = new Worker(__filename, { workerData: 'ended' })
          const poll = setInterval(() => require('node:fs').existsSync('../running') && worker.terminate(), 10)
          worker.on('exit', () => (clearInterval(poll), console.log('ended')))
        })
      } else {
        const env = { ...process.env, BEFORE_RUSTC: workerData && 'touch "$HOME/../running"; sleep 1; exit 1' }
        require('${PROJECT}').build({ env, rebuildAll: true }).then(({ units }) => parentPort.postMessage(units.length))
      }`,
  })
  expect(await ws.execAsync('node', ['../host.cjs'])).toBe('2\nended\n')
})
