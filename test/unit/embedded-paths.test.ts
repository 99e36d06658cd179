import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { embeddedPaths } from '../../src/execute/inputs/embedded-paths'
import { sandbox } from '../support/sandbox'
import { onLinux } from '../support/systems'

const found = (file: string, paths: string[], besidesDebugInfo = true) =>
  embeddedPaths(
    file,
    readFileSync(file).length,
    paths.map((path) => ({ path, besidesDebugInfo })),
  ).map(({ path }) => path)

test('each path is found wherever it lies, whatever it has in common with the others', () => {
  const ws = sandbox({})
  const path = fc
    .array(fc.constantFrom('/home', '/é', '/è', '/a', 'b'), { minLength: 1, maxLength: 4 })
    .map((it) => it.join(''))
  const nearBoundary = fc.integer({ min: (1 << 18) - 12, max: (1 << 18) + 2 })
  const holds = fc.property(fc.uniqueArray(path, { minLength: 1 }), path, nearBoundary, (needles, held, at) => {
    ws.write({ file: Buffer.concat([Buffer.alloc(at), Buffer.from(held)]) })
    expect(found(ws.path('file'), needles)).toEqual(needles.filter((it) => held.includes(it)))
  })
  fc.assert(holds, { seed: 1, numRuns: 200 })
})

onLinux('in an archive, a path that only the debug info holds counts only if that is asked for', () => {
  const ws = sandbox({ 'a.c': 'const char *name = "/in/the/data";' })
  ws.exec('cc', ['-g', `-fdebug-prefix-map=${ws.dir}=/in/debug/info`, '-c', 'a.c'])
  ws.exec('ar', ['rc', 'liba.a', 'a.o'])
  const paths = ['/in/the/data', '/in/debug/info', '/in/neither']
  expect([found(ws.path('liba.a'), paths), found(ws.path('liba.a'), paths, false)]).toEqual([
    paths.slice(0, 1),
    paths.slice(0, 2),
  ])
})
