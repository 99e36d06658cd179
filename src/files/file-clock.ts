/** Files get their datestamps from a clock that moves only at each tick of the kernel, and so lags `Date.now()`. */
import { rmSync, statSync, writeFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'

/** Several kernel ticks. A file system with whole-second datestamps lags further, which `clockSlack` allows for. */
const LONGEST_WAIT_MS = 50

/** Resolves once a newly written file gets a datestamp later than `time`. `probe` is a free path to test that with. */
export async function fileClockPast(time: number, probe: string): Promise<void> {
  try {
    for (let waited = 0; waited < LONGEST_WAIT_MS; waited++) {
      writeFileSync(probe, '.')
      if (statSync(probe).ctimeMs > time) return
      await sleep(1)
    }
  } finally {
    rmSync(probe, { force: true })
  }
}
