/** Files get their datestamps from a clock that moves only at each tick of the kernel, and so lags `Date.now()`. */
import { rmSync, statSync, writeFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'

/** That is several ticks. A file system that keeps no fractions of a second takes longer, which `clockSlack` allows for. */
const LONGEST_WAIT_MS = 50

/** Resolves once a file that is written gets a datestamp later than `time`. `probe` is a free path, to try that with. */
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
