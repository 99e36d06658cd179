/** Runs a plan's units, and spares those that an edit cannot affect. */
import { isBuildFailure } from '../base/errors'
import { unique } from '../base/text'
import { isSparingOn } from '../execute/edits/conditions'
import { Sparing, type Refusals } from '../execute/edits/sparing'
import { requireSameAsLongWay } from '../execute/edits/verify'
import type { Scheduler } from '../execute/schedule/scheduler'
import type { Target } from '../plan/identity'
import { isVerifying } from '../snapshot/snapshot'
import { links, type Unit } from '../unit/unit'
import type { BuildRequest } from './request'

interface Options {
  request: Pick<BuildRequest, 'intent' | 'takesLongWay'>
  explain: boolean
  refusals: Refusals
}

/** `run` has the scheduler build the targets. */
export async function sparingly(
  scheduler: Scheduler,
  targets: Target[],
  { request: { intent, takesLongWay }, explain, refusals }: Options,
  run: () => Promise<void>,
): Promise<void> {
  const build = scheduler.buildContext
  // What is installed or documented leaves the checkout, and rustdoc reads its dependencies' doc comments.
  if (intent === 'install' || intent === 'doc' || takesLongWay || !isSparingOn(build)) return run()
  const sparing = new Sparing(
    build,
    targets.map(({ unit }) => unit),
    refusals,
  )
  scheduler.compiler = sparing
  const conclude = async (): Promise<void> => {
    if (explain) report(scheduler, sparing)
    if (isVerifying(build.session.reader.environment)) await requireSameAsLongWay(scheduler, sparing)
  }
  await run().then(conclude, async (error: unknown) => {
    if (isBuildFailure(error)) await conclude()
    throw error
  })
}

function report({ buildContext: { session }, finished, failed }: Scheduler, sparing: Sparing): void {
  const hasRun = (unit: Unit): boolean => failed.has(unit) || finished.get(unit)?.result.outcome?.from === 'run'
  const isSpared = (unit: Unit): boolean =>
    unit.type === 'compile' && !links(unit) && finished.has(unit) && !hasRun(unit)
  for (const library of sparing.standIns.keys()) {
    const names = unique([...sparing.dependentsOf(library)].filter(isSpared).map(({ name }) => name))
    const subject =
      names.length > 0
        ? `${names.join(', ')}, because the interface of ${library.name} is the same`
        : `the dependents of ${library.name}, because its interface is the same`
    session.emit({ type: 'status', verb: 'Spared', subject })
  }
  for (const [library, reason] of sparing.reasons)
    session.emit({
      type: 'status',
      verb: 'Not spared',
      subject: `the dependents of ${library.name}, because ${reason}`,
    })
}
