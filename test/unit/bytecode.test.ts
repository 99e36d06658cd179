import { statSync, truncateSync } from 'node:fs'
import { expect, test } from 'vitest'
import { loadWithBytecode } from '../../src/entry/bytecode'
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

test('bytecode that is damaged is passed over, and written again', () => {
  const ws = sandbox({ 'bundle.js': 'exports.release = () => 1' })
  const run = () => {
    const { exports, keep } = loadWithBytecode<any>(ws.path('bundle.js'), ws.path('kept'))
    expect(exports.release()).toBe(1)
    keep(new Set(['build']))
    return statSync(ws.path('kept'))
  }
  const first = run()
  expect(run().ino).toBe(first.ino)
  truncateSync(ws.path('kept'), first.size - 1)
  expect(run().ino).not.toBe(first.ino)
})
