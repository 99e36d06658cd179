/**
 * The part of a snapshot that lets a build go on after an edit, with work in proportion to the edit. It is three lines:
 * the plan with the scans that it rests on, the finished units, and the digest of both.
 */
import { once } from '../base/memo'
import type { BuildContext } from '../execute/artifacts'
import type { EarlierUnits, Finished, Scheduler } from '../execute/schedule/scheduler'
import { sha256 } from '../files/hash'
import { stampOf, type Stamp } from '../files/stamps'
import { statOf } from '../files/status'
import { Sources } from '../packages/modules'
import type { Unit } from '../unit/unit'
import type { Session } from '../workcache/cache'
import {
  flattenPlan,
  flattenScans,
  scansStillHold,
  unflattenPlan,
  type FlatPlan,
  type FlatScans,
  type Plan,
} from './plan'
import { restoreUnit, saveUnit, type SavedUnit } from './units'

interface SavedPlan {
  scans: FlatScans
  plan: FlatPlan
}

interface SavedUnits {
  /** The directory of dependencies, whose path the units hold, and its stamp. */
  depsDir: string
  stamp: Stamp
  units: SavedUnit[]
}

/** A build whose units have run. It has either been planned from these `sources`, or gone on from the `last`. */
export interface BuildToSave {
  plan: Plan
  sources: Sources
  scheduler: Scheduler
  last: LastBuild | undefined
}

export function writeBuild({ plan, sources, scheduler, last }: BuildToSave): Buffer {
  const { buildContext } = scheduler
  const { depsDir } = buildContext
  const finished = [...scheduler.finished].map(([unit, it]) => saveUnit(buildContext, unit, it))
  const units: SavedUnits = {
    depsDir,
    stamp: stampOf(statOf(depsDir)),
    units: [...(last?.takenOver ?? []), ...finished],
  }
  const planned = (): SavedPlan => ({ scans: flattenScans(sources), plan: flattenPlan(plan) })
  const body = Buffer.from(`${last?.planLine ?? JSON.stringify(planned())}\n${JSON.stringify(units)}\n`)
  return Buffer.concat([body, Buffer.from(sha256(body))])
}

export class LastBuild implements EarlierUnits {
  readonly takenOver: SavedUnit[] = []
  private readonly units: Map<string, SavedUnit>
  /** Whether the directory of dependencies has the very entries that it had then. */
  private readonly areLinked = once(() => stampOf(statOf(this.saved.depsDir)) === this.saved.stamp)

  private constructor(
    readonly planLine: string,
    readonly plan: Plan,
    private readonly saved: SavedUnits,
    readonly edited: Set<string>,
  ) {
    this.units = new Map(saved.units.map((unit) => [unit.id, unit]))
  }

  /** Returns nothing if the bytes are damaged, or an edit has changed what the scanner finds and so perhaps the plan. */
  static read(session: Session, bytes: Buffer, edits: string[]): LastBuild | undefined {
    const body = bytes.subarray(0, bytes.lastIndexOf('\n') + 1)
    if (bytes.toString('latin1', body.length) !== sha256(body)) return undefined
    const [planLine = '', unitsLine = ''] = body.toString().split('\n')
    const edited = new Set(edits)
    const { scans, plan } = JSON.parse(planLine) as SavedPlan
    if (!scansStillHold(scans, new Sources(session), edited)) return undefined
    return new LastBuild(planLine, unflattenPlan(plan), JSON.parse(unitsLine) as SavedUnits, edited)
  }

  /** The unit as it was saved, unless it read a file that has been edited, or this build has another directory of dependencies. */
  unedited({ depsDir }: BuildContext, { id }: Unit): SavedUnit | undefined {
    const saved = depsDir === this.saved.depsDir ? this.units.get(id) : undefined
    return saved?.sources.some((path) => this.edited.has(path)) ? undefined : saved
  }

  takeOver(build: BuildContext, unit: Unit, below: Finished[]): Finished | undefined {
    const saved = this.unedited(build, unit)
    const finished = saved && restoreUnit(build, unit, saved, below, this.areLinked())
    if (finished) this.takenOver.push(saved)
    return finished
  }

  placedBefore({ id }: Unit): string[] | undefined {
    return this.units.get(id)?.placed
  }
}
