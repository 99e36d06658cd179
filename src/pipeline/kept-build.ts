/**
 * What one build hands to the next run of its command line: its plan, and its finished units. The next run may use them
 * if nothing that this one saw has changed except the contents of sources. Its own work is then in proportion to the edit.
 */
import type { KeptUnit, KeptUnits } from '../execute/schedule/kept-units'
import type { Scheduler } from '../execute/schedule/scheduler'
import { readPlan, type Plan } from '../plan/kept-plan'
import type { Project } from '../plan/project'
// eslint-disable-next-line no-restricted-syntax -- It looks at a directory of the cache's own.
import { stampOf, statOf, type Stamp } from '../system/facts'

export interface KeptBuild {
  plan: Plan
  /** The plan as it was written, which need not be written again. */
  text: Buffer
  /** Its units, if `depsDir` is the directory whose paths they hold. */
  unitsIn: (depsDir: string) => KeptUnits | undefined
  /** How many files have been edited since. */
  edited: number
}

/** The last run's build, unless an edit has changed its plan. What that run saw becomes part of what this one has. */
export function resumeBuild({ session, sources }: Project): KeptBuild | undefined {
  const { kept } = session.observer.earlier ?? {}
  // A database that has been started afresh lacks the results that the kept units stand for.
  if (!kept || session.cache.db.created) return undefined
  const edited = new Set(kept.edited)
  const text = kept.bytes.subarray(0, kept.bytes.indexOf('\n'))
  try {
    const plan = readPlan(text.toString(), sources, edited)
    if (!plan) return undefined
    const [header = '', ...lines] = kept.bytes.toString('utf8', text.length + 1).split('\n')
    const [dir, stamp] = JSON.parse(header) as [string, Stamp]
    const byId: KeptUnits['byId'] = new Map()
    for (const line of lines) {
      const unit = JSON.parse(line) as KeptUnit
      byId.set(unit.id, { kept: unit, line })
    }
    session.observer.resume()
    for (const name of plan.pins) session.cache.directories.use(name)
    for (const event of plan.events) session.emit(event)
    const unitsIn: KeptBuild['unitsIn'] = (depsDir) =>
      depsDir === dir ? { byId, edited, areLinked: stampOf(statOf(dir)) === stamp } : undefined
    return { plan, text, unitsIn, edited: edited.size }
  } catch (error) {
    if (error instanceof SyntaxError) return undefined
    throw error
  }
}

/** `planText` gives the written plan, or nothing if it cannot be kept. The build need not have succeeded. */
export function keepBuild(scheduler: Scheduler, planText: () => Buffer | undefined): void {
  const { session, depsDir } = scheduler.buildContext
  const write = (): Buffer | undefined => {
    const text = planText()
    const header = JSON.stringify([depsDir, stampOf(statOf(depsDir))])
    return text && Buffer.concat([text, Buffer.from(['', header, ...scheduler.keptUnits()].join('\n'))])
  }
  if (session.observer.keep(write)) session.cache.scratch.lasting.add(depsDir)
}
