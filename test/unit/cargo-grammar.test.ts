import fc from 'fast-check'
import { expect, test } from 'vitest'
import { TpkgError } from '../../src/base/errors'
import { parseCommand } from '../../src/invocation/cargo/grammar'

const SEED = { seed: 7, numRuns: 500 }
const word = fc.stringMatching(/^[a-z][a-z0-9/,=]{0,6}$/)

test('every spelling of a flag with a value means the same', () => {
  fc.assert(
    fc.property(word, (value) => {
      const spellings = [['-p', value], [`-p${value}`], [`-p=${value}`], ['--package', value], [`--package=${value}`]]
      for (const args of spellings) expect(parseCommand('build', args, {}).flags.package).toEqual([value])
      expect(parseCommand('build', [`-rqp${value}`], {}).flags).toMatchObject({
        release: true,
        quiet: true,
        package: [value],
      })
    }),
    SEED,
  )
})

test("all that follows a program's first argument is the program's", () => {
  fc.assert(
    fc.property(word, fc.array(fc.oneof(fc.string(), fc.constantFrom('--', '-r', '--bin'))), (first, rest) => {
      expect(parseCommand('run', [first, ...rest], {})).toEqual({
        flags: { config: [] },
        words: [first, ...rest],
        passed: [],
      })
    }),
    SEED,
  )
})

test('any line is either parsed or left to Cargo', () => {
  const pieces = fc.oneof(
    fc.string(),
    fc.constantFrom('-', '--', '-j', '-1', '--test', '--constructor', '-vv', '-r-', '--=', '-F'),
  )
  fc.assert(
    fc.property(fc.array(pieces), (args) => {
      try {
        expect(parseCommand('test', args, {}).words.filter((it) => /^-./.test(it))).toEqual([])
      } catch (error) {
        expect(error instanceof TpkgError && error.code).toMatch(/^(unsupported|usage)$/)
      }
    }),
    SEED,
  )
})
