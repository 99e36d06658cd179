import fc from 'fast-check'
import { expect, test } from 'vitest'
import { parseTrace } from '../../src/toolchain/trace-log'
import { Roots } from '../../src/workcache/roots'

const logOf = (...records: string[]) => Buffer.from(records.map((it) => `${it}\0`).join(''))

test('the spellings of one path are one access', () => {
  const { paths, gap } = parseTrace(logOf('So/a', 'No/x/./y', 'Wc/x/z/../y', 'Rt/x//y/'))
  expect([gap, [...paths.keys()], [...paths.get('/x/y')!.events.keys()]]).toEqual([
    undefined,
    ['/x/y'],
    ['absent', 'written', 'content'],
  ])
})

test('a trace is whole only if every program that was started has reported', () => {
  const gapOf = (...records: string[]) => parseTrace(logOf(...records)).gap
  expect([gapOf('So/a', 'Eo/b', 'Sc/b'), gapOf('So/a', 'Eo/b', 'eo/b')]).toEqual([undefined, undefined])
  for (const records of [[], ['So/a', 'Eo/b'], ['So/a', '?o']]) expect(gapOf(...records)).toBeDefined()
})

test('any bytes can be read as a log', () => {
  fc.assert(
    fc.property(fc.uint8Array(), (bytes) => {
      expect(parseTrace(Buffer.from(bytes)).paths.size).toBeLessThanOrEqual(bytes.length)
    }),
    { seed: 1 },
  )
})

test('text with roots taken out comes back as it was', () => {
  const roots = new Roots({ root: '/app', cache: '/app/cache' })
  const pieces = fc.array(fc.constantFrom('/app', '/cache', '-L', '=', ' ', 'x', '\u27E6', '\u27E7', 'root', '//'))
  fc.assert(
    fc.property(pieces, (all) => {
      expect(roots.decode(roots.encode(all.join('')))).toBe(all.join(''))
    }),
    { seed: 1, numRuns: 1000 },
  )
  expect(['-L/app/x', 'https://host/app/x'].map((text) => roots.encode(text) === text)).toEqual([false, true])
})
