import { statSync } from 'node:fs'
import { expect, test } from 'vitest'
import { fileClockPast } from '../../src/files/file-clock'
import { sandbox } from '../support/sandbox'

test('a file that is written straight after the wait is dated later than the time that was waited for', async () => {
  const ws = sandbox({ '.keep': '' })
  for (let i = 0; i < 30; i++) {
    const time = Date.now() + 1
    await fileClockPast(time, ws.path('probe'))
    ws.write({ [`file-${i}`]: '' })
    expect(statSync(ws.path(`file-${i}`)).mtimeMs).toBeGreaterThan(time)
  }
})
