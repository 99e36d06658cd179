// Users' compilers build the tracer and the confiner with warnings off, so their warnings are caught here.
import { spawnSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import { PROJECT, sandbox } from '../support/sandbox'

const DIR = `${PROJECT}/runtime/tracer`
const SOURCE = readFileSync(`${DIR}/tracer.c`, 'utf8')
const INCLUDES = [...SOURCE.matchAll(/^#include "(.*)"\n/gm)]
const STRICT = '-Wall -Wextra -Werror -shared -fPIC -fvisibility=hidden -U_FORTIFY_SOURCE -Wl,-z,defs -ldl'.split(' ')

test('tracer.c includes every header, and no header includes another', () => {
  const headers = readdirSync(DIR).filter((name) => name.endsWith('.h'))
  expect(INCLUDES.map((it) => it[1]).sort()).toEqual(headers.sort())
  expect(headers.filter((name) => readFileSync(`${DIR}/${name}`, 'utf8').includes('#include'))).toEqual([])
})

for (const cc of ['gcc', 'clang']) {
  describe.runIf(process.platform === 'linux' && !spawnSync(cc, ['--version']).error)(cc, () => {
    function complaints(source: string, ...flags: string[]) {
      const ws = sandbox({ 'tracer.c': source })
      const args = ['tracer.c', `-I${DIR}`, ...STRICT, ...flags]
      const { status, stderr } = spawnSync(cc, args, { cwd: ws.dir, encoding: 'utf8' })
      return stderr || status
    }

    test.each(['-O0', '-O2'])('the tracer compiles without a warning at %s', (level) => {
      expect(complaints(SOURCE, level)).toBe(0)
    })

    test('the confiner compiles without a warning', () => {
      const source = readFileSync(`${PROJECT}/runtime/confiner/confiner.c`, 'utf8')
      expect(complaints(source, `-iquote${PROJECT}/runtime/confiner`, '-O1', '-Wno-unused-parameter')).toBe(0)
    })

    test('each header needs only those before it', () => {
      for (const { 0: line, index } of INCLUDES.slice(0, -1)) {
        const prefix = SOURCE.slice(0, index + line.length)
        expect(complaints(prefix, '-Wno-unused-function'), line).toBe(0)
      }
    })
  })
}
