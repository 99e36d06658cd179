/**
 * What one build hands to the next run of its command line: its plan, and its finished units. The next run may use them
 * if nothing that this one saw has changed except the contents of sources. Its own work is then in proportion to the edit.
 */
import type { KeptUnit } from '../execute/schedule/kept-units'
import type { Scheduler } from '../execute/schedule/scheduler'
import { readPlan, type Plan } from '../plan/kept-plan'
import type { Project } from '../plan/project'

export interface KeptBuild {
  plan: Plan
  /** The plan as it was written, which need not be written again. */
  text: Buffer
  depsDir: string
  /** How many files have been edited since. */
  edited: number
  /** The units that read no edited file, by their IDs. */
  units: Map<string, KeptUnit>
}

/** The last run's build, unless an edit has changed its plan. What that run saw becomes part of what this one has. */
export function resumeBuild({ session, sources }: Project): KeptBuild | undefined {
  const { kept } = session.observer.earlier ?? {}
  if (!kept) return undefined
  const edited = new Set(kept.edited)
  const text = kept.bytes.subarray(0, kept.bytes.indexOf('\n'))
  try {
    const plan = readPlan(text.toString(), sources, edited)
    if (!plan) return undefined
    const [depsDir, units] = JSON.parse(kept.bytes.toString('utf8', text.length)) as [string, [string, KeptUnit][]]
    session.observer.resume()
    for (const name of plan.pins) session.cache.directories.use(name)
    for (const event of plan.events) session.emit(event)
    return {
      plan,
      text,
      depsDir,
      edited: edited.size,
      units: new Map(units.filter(([, { editable }]) => !editable.some((path) => edited.has(path)))),
    }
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
    return text && Buffer.concat([text, Buffer.from(`\n${JSON.stringify([depsDir, scheduler.keptUnits()])}`)])
  }
  if (session.observer.keep(write)) session.cache.scratch.lasting.add(depsDir)
}
