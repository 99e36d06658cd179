import { closeSync, ftruncateSync, mkdirSync, openSync, readFileSync, writeSync } from 'node:fs'
import { Readable } from 'node:stream'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { withoutSparseEntries } from '../../src/sources/sparse'
import { unpack } from '../../src/sources/unpack'
import { sandbox } from '../support/sandbox'

const FORMATS = [['--format=gnu'], ...['0.0', '0.1', '1.0'].map((it) => ['--format=posix', `--sparse-version=${it}`])]
const NAME = `${'long'.repeat(30)}/holes`

/** An archive of a file with `count` stretches of data, between two ordinary ones. */
function archive(flags: string[], count: number, size = (count + 1) << 15) {
  const ws = sandbox({ 'top/a': 'first', [`top/${NAME}`]: '', 'top/z': 'last' })
  const fd = openSync(ws.path('top', NAME), 'w')
  for (let i = 0; i < count; i++) writeSync(fd, `stretch ${i}`, (i << 15) + 5000)
  ftruncateSync(fd, size + 7)
  closeSync(fd)
  ws.exec('tar', ['cf', 'x.tar', '--sparse', '--sort=name', ...flags, 'top'])
  mkdirSync(ws.path('out'))
  return { ws, unpacked: () => unpack(ws.path('x.tar'), 'x.tar', ws.path('out')) }
}

test.each(FORMATS.flatMap((flags) => [0, 2, 70].map((count) => [flags, count] as const)))(
  '%s with %i stretches unpacks whole',
  async (flags, count) => {
    const { ws, unpacked } = archive(flags, count)
    expect(await unpacked()).toBe('top')
    expect(readFileSync(ws.path('x.tar')).length).toBeLessThan((count + 1) << 15)
    expect(readFileSync(ws.path('out', NAME)).equals(readFileSync(ws.path('top', NAME)))).toBe(true)
    expect([ws.list('out').length, ws.read('out/a'), ws.read('out/z')]).toEqual([3, 'first', 'last'])
  },
)

test.each(FORMATS.map((flags) => [flags]))(
  '%s counts holes against the limit, and damage never hangs it',
  async (flags) => {
    await expect(archive(flags, 1, 2 ** 34).unpacked()).rejects.toThrow('more than 1 GiB')
    const bytes = readFileSync(archive(flags, 6).ws.path('x.tar'))
    const damaged = fc.asyncProperty(fc.nat(8000), fc.nat(255), fc.nat(bytes.length), async (at, byte, end) => {
      const copy = Buffer.from(bytes).fill(byte, at, at + 1)
      const outcome = await Readable.from(withoutSparseEntries(Readable.from([copy.subarray(0, at + end)])))
        .toArray()
        .catch((error) => error.message)
      expect(Array.isArray(outcome) || outcome === 'a sparse entry is malformed').toBe(true)
    })
    await fc.assert(damaged, { seed: 1, numRuns: 200 })
  },
)
