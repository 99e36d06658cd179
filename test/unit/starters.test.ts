// A process must be the same to its caller whether Node, the addon or a fork server has started it.
import { AsyncLocalStorage } from 'node:async_hooks'
import { execFileSync } from 'node:child_process'
import { closeSync, openSync, readdirSync, readFileSync } from 'node:fs'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { isAlive } from '../../src/system/files'
import { ForkClient } from '../../src/system/fork-client'
import { runProcess } from '../../src/system/process'
import { startThroughAddon, startThroughNode } from '../../src/system/spawn'
import { PROJECT, sandbox, seeded } from '../support/sandbox'

/** A fork server whose children become any program. */
const SERVER = `#define _GNU_SOURCE
#include "${PROJECT}/runtime/fork-server/serve.h"
static void become(const struct request *request) { execvp(request->args[0], request->args); }
int main(void) { serve(); }
`

const throughNode = (request, child) => (startThroughNode(request, child, 'background'), true)

function setUp(way: string) {
  const ws = sandbox({ shared: '', 'not-a-program': '', 'server.c': SERVER })
  const descriptors = [openSync(ws.path('shared'), 'r')]
  onTestFinished(() => closeSync(descriptors[0]))
  let start = way === 'the addon' ? startThroughAddon : throughNode
  if (way === 'a fork server') {
    execFileSync('cc', ['-Wall', '-Werror', 'server.c', '-o', 'server'], { cwd: ws.dir })
    const client = new ForkClient({ program: ws.path('server'), args: [], cwd: '/', env: {}, descriptors })
    onTestFinished(() => client.close())
    start = (request, child) => client.start(request, child, 0)
  }
  const declined: string[] = []
  const starter = (request, child) => start(request, child) || (declined.push(request.program), false)
  const run = (command, streams = {}, signal?) =>
    runProcess(
      { observer: { environment: { PATH: process.env.PATH, GONE: '1' } }, signal, emit: () => undefined },
      { cwd: ws.path('.'), args: [], ...command },
      { descriptors, starter, ...streams },
    ).catch((error) => ({ error: `${error.code}: ${error.message}` }))
  return { ws, run, declined }
}
const shell = (line: string, ...args: string[]) => ({ program: '/bin/sh', args: ['-c', line, 'sh', ...args] })
const untilEnded = (pid: number) =>
  vi.waitFor(() => expect(!isAlive(pid) || /\) Z/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))).toBe(true))

test.each(['the addon', 'a fork server'])(
  'output, endings and failures through %s are those through Node',
  async (way) => {
    const { ws, run, declined } = setUp(way)
    const { below, pick } = seeded(1)
    const word = () => Array.from({ length: below(6) }, () => pick([...'a \n="$\\é𝄞'])).join('')
    const compare = async (commands) => {
      const expected = await Promise.all(commands.map((command) => run(command, { starter: throughNode })))
      expect(await Promise.all(commands.map((command) => run(command)))).toEqual(expected)
    }
    await compare([
      ...Array.from({ length: 20 }, () => ({
        ...shell('printf "[%s]" "$@"; printf %s "$WORD" >&2', ...Array.from({ length: below(5) }, word)),
        env: { WORD: word() },
      })),
      { program: '/usr/bin/env', env: { GONE: undefined, EMPTY: '' } },
      { program: '/usr/bin/env', env: { GONE: undefined, PATH: undefined } },
      shell('pwd; cat; exit 3'),
      shell('yes é | head -n 300000; yes 𝄞 | head -n 200000 >&2'),
      shell(String.raw`printf 'cut \303'`),
      shell('kill -TERM $$'),
      shell('(sleep 0.1; echo late) & exit 0'),
      shell('exec >&- 2>&-; sleep 0.1; exit 4'),
      { program: '/bin/grep', args: ['^Sig[BI]', '/proc/self/status'] },
      { program: '/bin/ls', args: ['/proc/self/fd'] },
      { program: '/bin/readlink', args: ['/proc/self/fd/3'] },
    ])
    expect(declined).toEqual([])
    await compare([
      { program: 'echo', args: ['on PATH'] },
      { program: ws.path('missing') },
      { program: ws.path('not-a-program') },
      { program: '/bin/true', cwd: ws.path('missing') },
      shell('true', 'a\0b'),
    ])
  },
)

describe.each(['Node', 'the addon', 'a fork server'])('through %s', (way) => {
  test('cancellation kills a process with all that it started, even before its ID is known', async () => {
    const { run } = setUp(way)
    const [early, late] = [new AbortController(), new AbortController()]
    const first = run(shell('sleep 600'), {}, early.signal)
    early.abort()
    let pid = 0
    const onStdout = (text: string) => ((pid = Number(text)), late.abort())
    const second = run(shell('sleep 600 & echo $!; wait'), { onStdout }, late.signal)
    const cancelled = { error: expect.stringMatching(/^cancelled/) }
    expect(await Promise.all([first, second])).toEqual([cancelled, cancelled])
    await untilEnded(pid)
  })

  test('cancellation does not wait for a process that has escaped with the streams', async () => {
    const { run } = setUp(way)
    const stop = new AbortController()
    const onStdout = (pid: string) => (onTestFinished(() => void process.kill(Number(pid))), stop.abort())
    const ended = await run(shell('pid=$(sleep 600 >&2 & echo $!); echo $pid; sleep 600'), { onStdout }, stop.signal)
    expect(ended).toEqual({ error: expect.stringMatching(/^cancelled/) })
  })
})

test('the addon leaves no descriptor open and no child unreaped, and keeps the context of its caller', async () => {
  const { ws, run } = setUp('the addon')
  const held = () => [readdirSync('/proc/self/fd'), readFileSync(`/proc/self/task/${process.pid}/children`, 'utf8')]
  await run({ program: ws.path('missing') })
  const before = held()
  const context = new AsyncLocalStorage()
  const seen: unknown[] = []
  const stop = new AbortController()
  const onStdout = () => seen.push(context.getStore())
  await Promise.all([
    ...[1, 2, 3].map((n) => context.run(n, () => run(shell('echo'), { onStdout }))),
    run(shell('echo; exec sleep 600'), { onStdout: () => stop.abort() }, stop.signal),
    run({ program: ws.path('missing') }),
  ])
  expect(seen.sort()).toEqual([1, 2, 3])
  await vi.waitFor(() => expect(held()).toEqual(before))
})

test('a fork server outlives Ctrl-C, and if it is killed its children go too and others take over', async () => {
  const { ws, run } = setUp('a fork server')
  expect(await run(shell('kill -INT $PPID; echo on'))).toMatchObject({ code: 0, stdout: 'on\n' })
  const killing = shell('sleep 600 & echo $! > grandchild; sleep 0.2; kill -KILL $PPID; wait')
  expect(await run(killing)).toEqual({ error: expect.stringContaining('killed') })
  await untilEnded(Number(ws.read('grandchild')))
  expect(await run(shell('echo $PPID'))).toMatchObject({ stdout: `${process.pid}\n` })
})
