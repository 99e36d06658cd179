// A process must be the same to its caller whether Node or the launcher has started it.
import { execFileSync } from 'node:child_process'
import { closeSync, openSync, readFileSync } from 'node:fs'
import { expect, onTestFinished, test, vi } from 'vitest'
import { isAlive } from '../../src/system/files'
import { Launcher } from '../../src/system/launcher'
import { runProcess } from '../../src/system/process'
import { PROJECT, sandbox, seeded } from '../support/sandbox'

function setUp() {
  const ws = sandbox({ shared: '', 'not-a-program': '' })
  execFileSync('cc', ['-Wall', '-Werror', `${PROJECT}/runtime/launcher/launcher.c`, '-o', ws.path('launcher')])
  const descriptors = [openSync(ws.path('shared'), 'r')]
  const launcher = new Launcher(ws.path('launcher'), descriptors)
  onTestFinished(() => launcher.close().then(() => closeSync(descriptors[0])))
  const run = (command, streams = {}, signal?) =>
    runProcess(
      { observer: { environment: { PATH: process.env.PATH, GONE: '1' } }, signal, emit: () => undefined },
      { cwd: ws.path('.'), args: [], ...command },
      { descriptors, launcher, ...streams },
    ).catch((error) => ({ error: `${error.code}: ${error.message}` }))
  return { ws, run }
}
const shell = (line: string, ...args: string[]) => ({ program: 'sh', args: ['-c', line, 'sh', ...args] })
const untilEnded = (pid: number) =>
  vi.waitFor(() => expect(!isAlive(pid) || /\) Z/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'))).toBe(true))

test('output, endings and failures are those of a process that Node has started', async () => {
  const { ws, run } = setUp()
  const { below, pick } = seeded(1)
  const word = () => Array.from({ length: below(6) }, () => pick([...'a \n="$\\é𝄞'])).join('')
  const commands = [
    ...Array.from({ length: 20 }, () => ({
      ...shell('printf "[%s]" "$@"; printf %s "$WORD" >&2', ...Array.from({ length: below(5) }, word)),
      env: { WORD: word() },
    })),
    { program: 'env', env: { GONE: undefined, EMPTY: '' } },
    shell('pwd; cat; exit 3'),
    shell('yes é | head -n 300000; yes 𝄞 | head -n 200000 >&2'),
    shell('kill -TERM $$'),
    shell('(sleep 0.1; echo late) & exit 0'),
    { program: 'grep', args: ['^Sig[BI]', '/proc/self/status'] },
    { program: 'ls', args: ['/proc/self/fd'] },
    { program: 'readlink', args: ['/proc/self/fd/3'] },
    { program: ws.path('missing') },
    { program: ws.path('not-a-program') },
    { program: 'true', cwd: ws.path('missing') },
    shell('true', 'a\0b'),
  ]
  const launched = await Promise.all(commands.map((command) => run(command)))
  expect(launched).toEqual(await Promise.all(commands.map((command) => run(command, { launcher: undefined }))))
  expect(await run(shell('cat /proc/$PPID/comm'))).toMatchObject({ stdout: 'launcher\n' })
})

test('cancellation kills a process with all that it started, even before its ID is known', async () => {
  const { run } = setUp()
  const [early, late] = [new AbortController(), new AbortController()]
  const first = run({ program: 'sleep', args: ['600'] }, {}, early.signal)
  early.abort()
  let pid = 0
  const onStdout = (text: string) => ((pid = Number(text)), late.abort())
  const second = run(shell('sleep 600 & echo $!; wait'), { onStdout }, late.signal)
  const cancelled = { error: expect.stringMatching(/^cancelled/) }
  expect(await Promise.all([first, second])).toEqual([cancelled, cancelled])
  await untilEnded(pid)
})

test('the launcher outlives Ctrl-C, and if it is killed its children go too and Node takes over', async () => {
  const { ws, run } = setUp()
  expect(await run(shell('kill -INT $PPID; echo on'))).toMatchObject({ code: 0, stdout: 'on\n' })
  const killing = shell('sleep 600 & echo $! > grandchild; sleep 0.2; kill -KILL $PPID; wait')
  expect(await run(killing)).toEqual({ error: expect.stringContaining('killed') })
  await untilEnded(Number(ws.read('grandchild')))
  expect(await run(shell('echo $PPID'))).toMatchObject({ stdout: `${process.pid}\n` })
})
