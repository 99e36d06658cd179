import { execFileSync } from 'node:child_process'
import { closeSync, openSync, readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { exchange, loadExchange } from '../../src/system/exchange'
import { LARGE_FILE, moveIntoPlace } from '../../src/system/files'
import { PROJECT, sandbox } from '../support/sandbox'

test('two paths are swapped once the addon is loaded, and a refusal changes nothing', () => {
  const ws = sandbox({ one: '1', 'é 𝄞': '2', junk: '', large: 'x'.repeat(LARGE_FILE), copy: 'new' })
  const swap = (other: string) => [exchange(ws.path('one'), `${ws.dir}/${other}`), ws.read('one')]
  expect(() => loadExchange(ws.path('junk'))).toThrow()
  expect(swap('é 𝄞')).toEqual([false, '1'])

  const source = `${PROJECT}/runtime/exchange/exchange.c`
  execFileSync('cc', ['-Wall', '-Werror', '-shared', '-fPIC', source, '-o', ws.path('../addon')])
  loadExchange(ws.path('../addon'))
  expect(swap('missing')).toEqual([false, '1'])
  expect(swap(`${'/'.repeat(5000)}junk`)).toEqual([false, '1'])
  expect(swap('é 𝄞')).toEqual([true, '2'])

  const old = openSync(ws.path('large'), 'r')
  moveIntoPlace(ws.path('copy'), ws.path('large'))
  expect([ws.read('large'), ws.exists('copy'), readFileSync(old).length]).toEqual(['new', false, LARGE_FILE])
  closeSync(old)
})
