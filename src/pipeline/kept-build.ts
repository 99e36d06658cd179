/**
 * What one build hands to the next run of its command line: its plan, and its finished units. The next run may use them
 * if nothing that this one saw has changed except the contents of sources. Its own work is then in proportion to the edit.
 */
import { readUnits, type KeptUnits } from '../execute/schedule/kept-units'
import type { Scheduler } from '../execute/schedule/scheduler'
import { Sources } from '../packages/modules'
import { readPlan, scansStillHold, writePlan, writeScans, type Plan } from '../plan/kept-plan'
import { stampOf, statOf, type Stamp } from '../system/facts'
import { once } from '../system/memo'
import { unique } from '../system/text'
import type { Session } from '../workcache/cache'

/** The first line of what is kept. The scans and the plan follow it, and then a line for each unit. */
interface Header {
  /** The directory of dependencies: the name by which it is borrowed, its path, and its stamp. */
  deps: { name: string; dir: string; stamp: Stamp }
}

/** What the last run kept, of which the plan and the units have not been read yet. */
export interface LastBuild extends Header {
  scans: Buffer
  /** The lines of the scans and of the plan, which need not be written again. */
  planned: Buffer
  units: Buffer
  byId: () => KeptUnits['byId']
  edited: string[]
}

export interface KeptBuild extends LastBuild {
  plan: Plan
  /** Its units, if `depsDir` is the directory whose paths they hold. */
  unitsIn: (depsDir: string) => KeptUnits | undefined
}

/** Returns the last build, unless more than sources has changed or an edit has changed the plan. */
export function findLastBuild(session: Session): LastBuild | undefined {
  const { kept } = session.observer.earlier ?? {}
  // A database that has been started afresh lacks the results that the kept units stand for.
  const parts = kept && !session.cache.db.created && unlessDamaged(() => partsOf(kept.bytes))
  if (!kept || !parts) return undefined
  const last = { ...parts, edited: unique(kept.edits.map(({ path }) => path)) }
  const scansHold = (): boolean => scansStillHold(last.scans.toString(), new Sources(session), new Set(last.edited))
  return unlessDamaged(scansHold) ? last : undefined
}

function partsOf(bytes: Buffer): Omit<LastBuild, 'edited'> {
  const scansAt = bytes.indexOf('\n') + 1
  const planAt = bytes.indexOf('\n', scansAt) + 1
  const unitsAt = bytes.indexOf('\n', planAt) + 1
  const units = bytes.subarray(unitsAt)
  return {
    ...(JSON.parse(bytes.toString('utf8', 0, scansAt)) as Header),
    scans: bytes.subarray(scansAt, planAt),
    planned: bytes.subarray(scansAt, unitsAt),
    units,
    byId: once(() => readUnits(units)),
  }
}

/** Reads the last run's plan and units. What that run saw becomes part of what this one has. */
export function resumeBuild(session: Session, last: LastBuild): KeptBuild | undefined {
  const { deps, planned, units } = last
  const edited = new Set(last.edited)
  return unlessDamaged(() => {
    const plan = readPlan(planned.toString('utf8', planned.indexOf('\n') + 1))
    const byId = last.byId()
    session.observer.resume()
    for (const name of plan.pins) session.cache.directories.use(name)
    for (const event of plan.events) session.emit(event)
    const unitsIn: KeptBuild['unitsIn'] = (depsDir) =>
      depsDir === deps.dir ? { text: units, byId, edited, areLinked: () => areLinked(last) } : undefined
    return { ...last, plan, unitsIn }
  })
}

export function plannedText(plan: Plan, sources: Sources): Buffer {
  return Buffer.from(`${writeScans(sources)}\n${writePlan(plan)}\n`)
}

/**
 * `depsName` is the name by which the directory of dependencies was borrowed. `planText` gives the written plan. The build
 * need not have succeeded.
 */
export function keepBuild(scheduler: Scheduler, depsName: string, planText: () => Buffer): void {
  const { session, depsDir } = scheduler.buildContext
  const write = (): Buffer[] => {
    const deps = { name: depsName, dir: depsDir, stamp: stampOf(statOf(depsDir)) }
    const header: Header = { deps }
    return [Buffer.from(`${JSON.stringify(header)}\n`), planText(), ...scheduler.keptUnits()]
  }
  if (session.observer.keep(write)) session.cache.scratch.lasting.add(depsDir)
}

function areLinked({ deps }: Header): boolean {
  return stampOf(statOf(deps.dir)) === deps.stamp
}

function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read()
  } catch (error) {
    if (error instanceof SyntaxError) return undefined
    throw error
  }
}
