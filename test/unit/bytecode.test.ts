import { cachedDataVersionTag } from 'node:v8'
import { expect, test } from 'vitest'
import { completeBytecode, loadWithBytecode } from '../../src/entry/bytecode'
import { optimiseLess } from '../../src/invocation/optimiser'
import { sandbox } from '../support/sandbox'

test('bytecode is not taken for a bundle of the same length that was installed while the old one ran', () => {
  const ws = sandbox({ 'bundle.js': 'exports.release = 1' })
  const load = () => loadWithBytecode<{ release: number }>(ws.path('bundle.js'), ws.path('bytecode'))
  const old = load()
  ws.write({ 'next.js': 'exports.release = 2' })
  ws.exec('mv', ['next.js', 'bundle.js'])
  old.keep(new Set(['build']))
  expect(ws.exists('bytecode')).toBe(true)
  expect([old.exports.release, load().exports.release]).toEqual([1, 2])
})

test('the complete bytecode is taken while it is whole and fits the bundle, and then none is kept', () => {
  const ws = sandbox({ 'bundle.js': 'exports.release = () => 1' })
  const complete = completeBytecode(ws.path('bundle.js'))
  const run = (bytes: Buffer) => {
    ws.write({ complete: bytes, kept: null })
    const { exports, keep } = loadWithBytecode<any>(ws.path('bundle.js'), ws.path('kept'), ws.path('complete'))
    keep(new Set(['build']))
    return { release: exports.release(), isKept: ws.exists('kept') }
  }
  expect(run(complete)).toEqual({ release: 1, isKept: false })
  expect(run(complete.subarray(0, -1))).toEqual({ release: 1, isKept: true })
  ws.write({ 'next.js': 'exports.release = () => 2' })
  ws.exec('mv', ['next.js', 'bundle.js'])
  expect(run(complete)).toEqual({ release: 2, isKept: true })
})

test.runIf(process.versions.node.startsWith('20.'))('V8 accepts the same bytecode after a long build as before', () => {
  const before = cachedDataVersionTag()
  const optimiseAsUsual = optimiseLess()
  expect(cachedDataVersionTag()).not.toBe(before)
  optimiseAsUsual()
  expect(cachedDataVersionTag()).toBe(before)
})
