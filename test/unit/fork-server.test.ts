// A copy of a loaded rustc must do all that a new one does, and leave the same trace.
import { readFileSync, statSync } from 'node:fs'
import { expect, test } from 'vitest'
import { operate, withCache } from '../../src/pipeline/session'
import { runProcess } from '../../src/system/process'
import { ForkServer } from '../../src/toolchain/fork-server'
import { NativeTools } from '../../src/toolchain/native-tools'
import { findToolchain } from '../../src/toolchain/rustc'
import { Tracer } from '../../src/toolchain/tracer'
import { sandbox, seeded, until } from '../support/sandbox'

/** These have another name in each run. */
const TEMPORARY = /^\/proc\/|\/(rmeta|rustc)\w{6}\/|\.o$/

/** Calls `body` with a way to run rustc, once a server is up for the sandbox's variables. */
async function withServer(files, body) {
  const ws = sandbox(files)
  const use = async (session) => {
    const tools = new NativeTools(session)
    const toolchain = await findToolchain(session, ws.env.REAL_RUSTC)
    const tracer = (await Tracer.open(session, toolchain, await tools.part('tracer'))) as Tracer
    const server = new ForkServer(tracer, tools, [])
    const run = async (args: string[], { env = {}, afresh = false, startedAt = 0 } = {}) => {
      let isCopy = false
      const starter = (request, child) => (isCopy = !afresh && server.starter(startedAt)(request, child))
      const recording = tracer.record('compiler')
      const command = { program: toolchain.rustc, args, cwd: ws.dir, env: { ...env, ...recording.env } }
      const exit = await runProcess(session, command, { starter })
      return { isCopy, exit, trace: recording.finish() }
    }
    try {
      await until(async () => (await run(['-V'])).isCopy)
      await body(run, ws)
    } finally {
      await server.close()
    }
  }
  await operate((context) => withCache(context, {}, use), { cwd: ws.dir, env: ws.env })
}

test('outputs, messages, endings and traces are those of a new rustc', async () => {
  const library = 'pub const A: [&str; 2] = [env!("CARGO_WORD"), include_str!("text")]; fn unused() {}'
  await withServer({ 'lib.rs': library, text: 'text', 'bad.rs': 'fn' }, async (run, ws) => {
    const { below, pick } = seeded(1)
    const word = () => Array.from({ length: below(6) }, () => pick([...'a \n=$é𝄞'])).join('')
    const lines = [
      ['lib.rs', '--crate-type=lib', '--emit=dep-info,metadata,link'],
      ['bad.rs'],
      ['--no-such-flag', ''],
      ...Array.from({ length: 5 }, () => [
        '--print=cfg',
        ...Array.from({ length: below(9) }, () => `--cfg=a="${word()}"`),
      ]),
    ]
    for (const args of lines) {
      const env = { CARGO_WORD: word() }
      const outcome = async (afresh: boolean) => {
        ws.write({ 'liblib.rlib': null, 'liblib.rmeta': null, 'lib.d': null })
        const { isCopy, exit, trace } = await run(args, { env, afresh })
        expect([isCopy, trace.gap]).toEqual([!afresh, undefined])
        const read = [...trace.paths].filter(([path, { events }]) => events.has('read') && !TEMPORARY.test(path))
        return {
          exit,
          rlib: ws.exists('liblib.rlib') && readFileSync(ws.path('liblib.rlib')),
          programs: trace.programs,
          variables: new Set(trace.variables.map((it) => JSON.stringify(it))),
          read: new Map(read.map(([path, { actors }]) => [path, actors])),
        }
      }
      expect(await outcome(false)).toEqual(await outcome(true))
    }
  })
})

test('a request that the server was not loaded for, or has no room for, is left to others', async () => {
  await withServer({}, async (run) => {
    const copied = async (args: string[], env?) => {
      const { isCopy, exit } = await run(['--print=cfg', ...args], { env })
      expect(exit.code, exit.stderr).toBe(0)
      return isCopy
    }
    expect(await copied(Array(510).fill('--cfg=a'), { OUT_DIR: '/out', CARGO_PKG_NAME: 'a' })).toBe(true)
    expect(await copied([`--cfg=${'a'.repeat(32_000)}`])).toBe(true)
    expect(await copied(Array(511).fill('--cfg=a'))).toBe(false)
    expect(await copied([`--cfg=${'é'.repeat(17_000)}`])).toBe(false)
    for (const name of ['LD_LIBRARY_PATH', 'MALLOC_CONF', 'FROM_A_SCRIPT'])
      expect(await copied([], { [name]: '' })).toBe(false)
  })
})

test('a copy does not begin until an edit would get a later datestamp than its start', async () => {
  await withServer({ 'lib.rs': '' }, async (run, ws) => {
    const startedAt = Date.now() + 45
    expect((await run(['lib.rs', '--crate-type=lib', '--emit=dep-info'], { startedAt })).isCopy).toBe(true)
    expect(statSync(ws.path('lib.d')).mtimeMs).toBeGreaterThan(startedAt)
  })
})
