/** Makes a unit's `JobSlot`, which connects the unit's run to the job slots and the build log. */
import type { Unit } from '../../unit/unit'
import { readinessOf, type BuildContext, type DependencyOutputs, type JobSlot } from '../artifacts'
import type { BuildLog } from '../report/build-log'
import type { JobSlots, Slot } from './job-slots'

/** Stops a unit that had not started when another failed. */
export class Abandoned extends Error {}

interface Schedule {
  build: BuildContext
  log: BuildLog
  slots: JobSlots
  mayStart: () => boolean
}

interface Turn {
  unit: Unit
  dependencyOutputs: DependencyOutputs
  priority: () => number
  force: string | undefined
  /** Gets each message that the unit gives. */
  messages: string[]
}

export function takeTurn({ build, log, slots, mayStart }: Schedule, turn: Turn): JobSlot {
  const { unit, dependencyOutputs, priority, force, messages } = turn
  let slot: Slot
  let hasComeBack = false
  const acquire = async (mayGoRemote: boolean): Promise<void> => {
    slot = await slots.acquire({ priority: priority(), spreads: unit.type === 'script', mayGoRemote })
    if (!build.session.signal?.aborted && mayStart()) return
    slot.release()
    throw new Abandoned()
  }
  return {
    force,
    historyKeys: historyKeysOf(build, unit),
    admit: async (mayGoRemote = false) => {
      await Promise.all([readinessOf(dependencyOutputs), build.tracer()])
      await acquire(mayGoRemote)
      return () => slot.release()
    },
    another: async () => (await slots.acquire({ priority: priority(), spreads: false, mayGoRemote: false })).release,
    executor: () => slot.executor,
    runHereInstead: (reason) => {
      hasComeBack = true
      log.cameBack(unit, reason)
      slot.release()
      return acquire(false)
    },
    start: (reason) => {
      if (!hasComeBack) log.started(unit, reason)
      return slot.jobserver
    },
    free: () => slot.release(),
    stop: (failed) => {
      log.stopped(unit, slot.executor)
      // A failed unit keeps its slot until the scheduler knows of the failure, so that no other unit starts meanwhile.
      if (!failed) slot.release()
    },
    message: (line) => {
      messages.push(line)
      log.message(unit, line)
    },
  }
}

export function historyKeysOf({ checkout }: BuildContext, unit: Unit): string[] {
  return [`${historyKeyOf(unit)} ${unit.pkg.local ? unit.pkg.dir : checkout}`, historyKeyOf(unit)]
}

/** The key of a unit's history across all checkouts. It does not change with flags or features. */
export function historyKeyOf(unit: Unit): string {
  const how = unit.type === 'compile' ? [unit.emit, unit.harness, unit.clippy && 'clippy'] : []
  return [unit.pkg.id, unit.pkg.local ? '' : unit.pkg.version, unit.kind, unit.name, unit.onHost, ...how].join(' ')
}
