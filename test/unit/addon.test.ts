// The addon must answer as Node does, since stamps and digests pass between runs with and without it.
import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import * as fs from 'node:fs'
import { expect, test } from 'vitest'
import { addon } from '../../src/system/addon'
import { LARGE_FILE, stampOf } from '../../src/system/facts'
import { moveIntoPlace, randomName } from '../../src/system/files'
import { digestFile, digestLargeFile } from '../../src/system/hash'
import { look } from '../../src/system/stats'
import { PROJECT, sandbox, seeded } from '../support/sandbox'

const own = addon()!

test('it compiles without a warning', () => {
  const ws = sandbox()
  const args = ['-Wall', '-Werror', '-shared', '-fPIC', `${PROJECT}/runtime/addon/addon.c`, '-o', ws.path('addon')]
  expect(execFileSync('cc', args, { encoding: 'utf8' })).toBe('')
})

test('digests are those of Node, at every size around a block and a piece', async () => {
  const ws = sandbox()
  const { below } = seeded(1)
  const noise = Buffer.from(Array.from({ length: 4099 }, () => below(256)))
  for (const size of [0, 1, 55, 56, 64, (1 << 18) - 1, 1 << 18, LARGE_FILE, 3 * LARGE_FILE + below(999)]) {
    const bytes = Buffer.alloc(size + 3, noise).subarray(3)
    ws.write({ 'é 𝄞': bytes })
    const path = ws.path('é 𝄞')
    const found = [own.sha256(bytes), own.digestFile(path), await own.digestFileInPool(path)]
    expect(found).toEqual(Array(3).fill(createHash('sha256').update(bytes).digest('hex')))
  }
})

test('a file that cannot be hashed gives the error of Node', async () => {
  const ws = sandbox({ file: '' })
  for (const path of [ws.path('missing'), ws.dir, ws.path('file\0more')]) {
    expect([own.digestFile(path), await own.digestFileInPool(path)]).toEqual([undefined, undefined])
    expect(() => digestFile(path)).toThrow(/ENOENT|EISDIR|null bytes/)
    await expect(digestLargeFile(path)).rejects.toThrow(/ENOENT|EISDIR|null bytes/)
  }
})

test('a look at a file finds what Node finds, to the last bit of its stamp', () => {
  const { below } = seeded(2)
  const files = Array.from({ length: 200 }, (_, i) => `é ${i}`)
  const ws = sandbox(Object.fromEntries(files.map((name) => [name, 'x'.repeat(below(99))])))
  for (const name of files) fs.utimesSync(ws.path(name), 0, below(2 ** 31) + below(1e9) / 1e9)
  ws.exec('sh', ['-c', 'mkfifo pipe; ln -s "é 1" link; ln -s missing broken; ln -s loop loop; truncate -s 5G sparse'])
  const odd = [
    '.',
    'pipe',
    'link',
    'broken',
    'loop',
    'sparse',
    'missing',
    'é 1/below',
    'é 1\0',
    `${'/'.repeat(5000)}é 1`,
  ]
  const shown = (it) =>
    it && [stampOf(it), it.mode, it.uid, it.rdev, it.isFile(), it.isDirectory(), it.isSymbolicLink(), it.isFIFO()]
  const byNode = (path: string, how: string) => {
    try {
      return fs[`${how}Sync`](path)
    } catch {
      return undefined
    }
  }
  for (const path of ['', '/dev/null', ...[...files, ...odd].map((name) => `${ws.dir}/${name}`)])
    for (const how of ['stat', 'lstat'] as const) expect(shown(look(path, how)), path).toEqual(shown(byNode(path, how)))
})

test('two paths are swapped, and a refusal changes nothing', () => {
  const ws = sandbox({ one: '1', 'é 𝄞': '2', junk: '', large: 'x'.repeat(LARGE_FILE), copy: 'new' })
  const swap = (other: string) => [own.exchange(ws.path('one'), `${ws.dir}/${other}`), ws.read('one')]
  for (const refused of ['missing', `${'/'.repeat(5000)}junk`, 'junk\0']) expect(swap(refused)).toEqual([false, '1'])
  expect(swap('é 𝄞')).toEqual([true, '2'])

  const old = fs.openSync(ws.path('large'), 'r')
  moveIntoPlace(ws.path('copy'), ws.path('large'))
  expect([ws.read('large'), ws.exists('copy'), fs.readFileSync(old).length]).toEqual(['new', false, LARGE_FILE])
  fs.closeSync(old)
})

test('random names are sixteen hex digits, and differ', () => {
  const names = new Set(Array.from({ length: 1000 }, randomName))
  expect([...names].filter((name) => /^[0-9a-f]{16}$/.test(name))).toHaveLength(1000)
})
