import { readFileSync } from 'node:fs'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseIndex } from '../../src/inputs/git-repository'
import { sandbox } from '../support/sandbox'

const NAMES = ['a', 'dir/a b', 'dir/deep/é', `dir/${'long'.repeat(50)}`, 'z']

function indexOf(format: string, ...update: string[]) {
  const ws = sandbox(Object.fromEntries(NAMES.map((name) => [name, name])))
  ws.exec('git', ['init', '-q', `--object-format=${format}`])
  ws.exec('git', ['add', ...NAMES.slice(1)])
  ws.exec('git', ['add', ...(update.includes('3') ? ['--intent-to-add'] : []), 'a'])
  ws.exec('git', ['update-index', ...update])
  return readFileSync(ws.path('.git/index'))
}

test.each(['sha1', 'sha256'].flatMap((format) => ['2', '3', '4'].map((version) => [format, version])))(
  'the names in a %s index of version %s',
  (format, version) => expect(parseIndex(indexOf(format, '--index-version', version))).toEqual(NAMES),
)

test('a split index is not mistaken for a whole one', () => {
  expect(parseIndex(indexOf('sha1', '--split-index'))).toBeUndefined()
})

test('nor is a whole one taken for split, for the name of a directory in its cached tree', () => {
  const ws = sandbox()
  ws.commit('.', { 'symlink/a': '' })
  expect(parseIndex(readFileSync(ws.path('.git/index')))).toEqual(['symlink/a'])
})

test('a damaged index never throws, and never gains a name', () => {
  const whole = indexOf('sha1', '--index-version', '4')
  const damage = fc.tuple(fc.nat(whole.length - 1), fc.nat(255), fc.nat(whole.length))
  fc.assert(
    fc.property(damage, ([at, byte, length]) => {
      const bytes = Buffer.from(whole)
      bytes[at] = byte
      expect(parseIndex(bytes.subarray(0, length))?.length ?? 0).toBeLessThanOrEqual(NAMES.length)
    }),
    { seed: 1 },
  )
})
