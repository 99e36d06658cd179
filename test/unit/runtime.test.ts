import { cpSync } from 'node:fs'
import { expect, test } from 'vitest'
import { PROJECT, sandbox } from '../support/sandbox'

test('the runtime crate is formatted, passes Clippy, and passes its tests', async () => {
  const ws = sandbox()
  cpSync(`${PROJECT}/runtime`, ws.dir, { recursive: true })
  ws.exec('cargo', ['fmt', '--check'])
  ws.exec('cargo', ['clippy', '--all-targets', '--', '-Dwarnings'])
  expect((await ws.tpkg('test')).stdout.match(/\d+ passed/g)).toEqual(['2 passed', '1 passed', '1 passed'])
})
