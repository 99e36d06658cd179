// Kills an install at random moments of fetching, building and installing.
import { rmSync, watch } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { KINDS } from '../support/kinds'
import { manifest, prints, returns, sandbox, script, seeded } from '../support/sandbox'

const KILLS = process.env.TPKG_TEST_LONG ? 500 : 3
const ID = 'github.com/x/tool'
const WRITES = 'std::fs::write(out.join("x"), std::fs::read("data").unwrap()).unwrap();'
const MAIN = prints('format!("{} {}", tool::value(), include_str!(concat!(env!("OUT_DIR"), "/x")))')

test.concurrent.for(KINDS)(
  '%s: the earlier install runs, and the next command succeeds',
  async (kind, { onTestFinished }) => {
    const { next, pick } = seeded(Number(process.env.TPKG_TEST_SEED ?? 1) + kind.length)
    const ws = sandbox({}, 'ws', onTestFinished)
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
