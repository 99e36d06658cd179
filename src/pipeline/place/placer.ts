/** Puts a build's files where one layout has them. */
import type { BuildContext, UnitResult } from '../../execute/artifacts'
import { BuildLog, type Placed } from '../../execute/report/build-log'
import { Scheduler } from '../../execute/schedule/scheduler'
import type { Target } from '../../plan/identity'
import type { CompileUnit, ScriptUnit, Unit } from '../../unit/unit'
export interface Placer {
  /** Called before any target is built. It waits until the files may be written, and `close` ends that. */
  open: () => Promise<void>
  /** Called next, unless the build resumes. It gives the cache what an earlier build has placed for these units. */
  takeBack: (build: BuildContext, units: Unit[]) => Promise<void>
  /** Called for each unit as soon as it is done. `before` are its paths in the last build, if they are known. */
  place: (build: BuildContext, unit: CompileUnit | ScriptUnit, result: UnitResult, before?: string[]) => Promise<Placed>
  /** Called when a run of the scheduler has ended, successfully or not. */
  afterRun: () => Promise<void>
  /** Adds what depends on several units, once the targets are built. */
  complete: (targets: Target[], scheduler: Scheduler, log: BuildLog) => Promise<void>
  close: () => void
}
