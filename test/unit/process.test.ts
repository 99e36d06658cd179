import { readFileSync } from 'node:fs'
import { expect, onTestFinished, test, vi } from 'vitest'
import { runProcess } from '../../src/process/run'
import { os } from '../../src/os'

const run = (command, streams = {}, signal?) =>
  runProcess(
    { reader: { environment: { PATH: process.env.PATH } }, signal, emit: () => undefined },
    { cwd: '/', args: [], ...command },
    streams,
  ).catch((error) => ({ error: `${error.code}: ${error.message}` }))
const shell = (line: string) => ({ program: '/bin/sh', args: ['-c', line] })
const CANCELLED = { error: expect.stringMatching(/^cancelled/) }

test('a process gives all of its output and how it ended, or why it did not start', async () => {
  expect(await run(shell('yes é | head -n 100000; exit 3'))).toMatchObject({ code: 3, stdout: 'é\n'.repeat(100_000) })
  expect(await run(shell('(sleep 0.1; echo late) & exit 0'))).toMatchObject({ code: 0, stdout: 'late\n' })
  expect(await run(shell('kill -TERM $$'))).toMatchObject({ code: 143, signal: 'SIGTERM' })
  expect(await run({ program: '/missing' })).toEqual({
    error: 'tool-not-found: cannot run `/missing`: no such program',
  })
})

test('cancellation kills a process with all that it started', async () => {
  const [early, late] = [new AbortController(), new AbortController()]
  const first = run(shell('sleep 600'), {}, early.signal)
  early.abort()
  let pid = 0
  const onStdout = (text: string) => ((pid = Number(text)), late.abort())
  const second = run(shell('sleep 600 & echo $!; wait'), { onStdout }, late.signal)
  expect(await Promise.all([first, second])).toEqual([CANCELLED, CANCELLED])
  await vi.waitFor(() => expect(!os.isAlive(pid) || /\) Z/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))).toBe(true))
})

test('cancellation does not wait for a process that has escaped with the streams', async () => {
  const stop = new AbortController()
  const onStdout = (pid: string) => (onTestFinished(() => void process.kill(Number(pid))), stop.abort())
  const ended = await run(shell('pid=$(sleep 600 >&2 & echo $!); echo $pid; sleep 600'), { onStdout }, stop.signal)
  expect(ended).toEqual(CANCELLED)
})
