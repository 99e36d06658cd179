// Kills commands at random moments of fetching, building, placing and installing.
import { rmSync, watch } from 'node:fs'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { KINDS, project } from '../support/kinds'
import { manifest, prints, returns, sandbox, script, seeded } from '../support/sandbox'

const KILLS = process.env.TPKG_TEST_LONG ? 500 : 3
const SEED = Number(process.env.TPKG_TEST_SEED ?? 1)
const ID = 'github.com/x/tool'
const WRITES = 'std::fs::write(out.join("x"), std::fs::read("data").unwrap()).unwrap();'
const MAIN = prints('format!("{} {}", tool::value(), include_str!(concat!(env!("OUT_DIR"), "/x")))')

test.concurrent.for(KINDS)(
  '%s: the earlier install runs, and the next command succeeds',
  async (kind, { onTestFinished }) => {
    const { next, pick } = seeded(SEED + kind.length)
    const ws = sandbox({}, 'ws', onTestFinished).withoutCache()
    const own =
      kind === 'plain'
        ? { 'pkg.rs': script(`${WRITES} tpkg::api::build_default();`) }
        : { 'Cargo.toml': manifest('tool'), 'build.rs': script(WRITES) }
    const release = (n: number) =>
      ws.commit(ID, { ...own, 'src/main.rs': MAIN, 'src/lib.rs': returns(n), data: `${n}` })
    const installed = () => ws.exec(ws.bin('tool', '.rust')).trim()
    const command = `install ${ID} --debug`
    let took = 0
    let killed = 0

    for (let n = 0; killed < KILLS; n++) {
      release(n)
      if (n > 0) {
        if (next() < 0.15) rmSync(ws.cache, { recursive: true, force: true, maxRetries: 20 })
        const { child, done } = ws.start(command)
        // Installing is too brief for a timer to hit, so some kills wait for its first write.
        const watcher = watch(pick([ws.bin('', '.rust'), ws.path('.rust/.tpkg')]))
        await Promise.race([
          done,
          next() < 0.3 ? new Promise((resolve) => watcher.once('change', resolve)) : sleep(next() * took),
        ])
        child.kill(next() < 0.8 ? 'SIGKILL' : 'SIGINT')
        watcher.close()
        if ((await done).code !== 0) killed++
        expect([`${n - 1} ${n - 1}`, `${n} ${n}`]).toContain(installed())
        expect((await ws.json('list')).packages).toHaveLength(1)
      }
      const began = Date.now()
      await ws.tpkg(command)
      took = n === 0 ? Date.now() - began : took
      expect([installed(), ws.list(ws.bin('', '.rust')).length]).toEqual([`${n} ${n}`, 2])
    }
  },
)

test.concurrent.for(KINDS.flatMap((kind) => ['build', 'run'].map((verb) => [kind, verb] as const)))(
  '%s: a killed %s leaves a whole program, and no snapshot that misleads the next',
  async ([kind, verb], { onTestFinished }) => {
    const { next, pick } = seeded(SEED + kind.length + 10 * verb.length)
    const parts = { dep: returns(0), script: WRITES, files: { data: '0' } }
    const { ws, edit, workspace } = project(kind, MAIN.replace('tool', 'dep'), parts, onTestFinished)
    const [command, cwd] = [`${verb} app`, 'one']
    const program = ws.built('app/app', workspace())
    const become = ([value, data]: number[]) => (edit('../dep/lib.rs', returns(value)), edit('data', `${data}`))
    const succeed = async (state: number[], env = {}) => {
      const result = await ws.tpkg(command, { cwd, env })
      const text = `${state.join(' ')}\n`
      expect([result.stdout, ws.exec(program)]).toEqual([verb === 'run' ? text : '', text])
      return result
    }
    await succeed([0, 0])
    let state = [1, 0]
    become(state)
    const began = Date.now()
    await succeed(state)
    const took = Date.now() - began

    for (let n = 2, killed = 0; killed < Math.min(KILLS, 100); n++) {
      // After an edit of a source the build resumes, and after one of the script's data it plans again.
      const edited = next() < 0.7 ? [n, state[1]] : [state[0], n]
      become(edited)
      const { child, done } = ws.start(command, { cwd })
      // Placing the program and saving the snapshot are too brief for a timer to hit.
      const watcher = watch(pick([dirname(program), join(ws.cache, 'v1/snapshots')]))
      await Promise.race([
        done,
        next() < 0.4 ? new Promise((resolve) => watcher.once('change', resolve)) : sleep(next() * took),
      ])
      child.kill(next() < 0.8 ? 'SIGKILL' : 'SIGINT')
      watcher.close()
      if ((await done).code !== 0) killed++
      expect([state, edited].map((it) => `${it.join(' ')}\n`)).toContain(ws.exec(program))

      // Once the edit is undone, the sources are those of the old snapshot, and the program may not be.
      state = pick([state, edited])
      become(state)
      await succeed(state)
      expect(await succeed(state, { TPKG_VERIFY: '1' })).toMatchObject({ compiled: [], ran: [] })
    }
  },
)
