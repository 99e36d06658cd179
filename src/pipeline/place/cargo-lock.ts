/** The lock by which Cargo keeps two builds out of one profile's directory. */
import { setTimeout as sleep } from 'node:timers/promises'
import { throwIfCancelled } from '../../base/errors'
import { tryLock, type Release } from '../../files/lock'
import { makeDir } from '../../files/write'
import type { Context } from '../../inputs/context'
import { os } from '../../os'
import { join } from '../../os/path'
import { TargetDir } from '../../workspace/target-dir'

const PAUSE_MS = 100

/** Cargo locks the host's directory whatever the target, so that one lock keeps out every build of the profile. */
export async function takeCargosLock({ emit, signal }: Context, { dir, profile }: TargetDir): Promise<Release> {
  const path = join(makeDir(join(dir, profile)), '.cargo-lock')
  for (let tries = 0; ; tries++) {
    const release = os.tryFlock ? os.tryFlock(path) : tryLock(path)
    if (release) return release
    if (tries === 0) emit({ type: 'status', verb: 'Blocking', subject: 'waiting for file lock on build directory' })
    await sleep(PAUSE_MS)
    throwIfCancelled(signal)
  }
}
