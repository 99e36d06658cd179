/** What a command asks of a build, and what it gets. */
import type { UnitReport } from '../base/events'
import type { Intent } from '../cargo/selection'
import type { BuildLog } from '../execute/report/build-log'
import type { Scheduler } from '../execute/schedule/scheduler'
import type { Located } from '../packages/located'
import type { Target } from '../plan/identity'
import type { Planner } from '../plan/planner'
import type { Project } from '../plan/project'
import type { CommandRun } from '../snapshot/run'
import type { CommandUsage } from '../travel/usage'
import type { Unit } from '../unit/unit'

export interface BuildResult {
  units: UnitReport[]
  /** The page that `timings` wrote. */
  timings?: string
}

/** What a command wants built. */
export interface BuildRequest {
  intent: Intent
  /** Finds the packages. The default is those that the IDs mean. */
  locate?: (project: Project) => Promise<Located[]>
  /** Chooses the targets. The default is all that the intent and the selection flags mean. */
  plan?: (planner: Planner, roots: Located[], project: Project) => Promise<Target[]>
  /** What tells the command from others with the same intent and options, as `clippy` from `check`. */
  variation?: unknown
  /** Starts work that goes on beside the build. It is called again if the build starts again. */
  alongside?: (build: Build) => Companion
  /** Plan the targets without building them. */
  planOnly?: boolean
  /** Take a package from every workspace that holds it. */
  everywhere?: boolean

  /** For `update`: whether a pin of this name still counts. */
  keepPin?: (name: string) => boolean
  /** Spare no dependent of an edited library. */
  takesLongWay?: boolean
  /** Leave the summary out. */
  silent?: boolean
  /** Lets the build resume from the command's snapshot, in which case `plan` is not called, and saves it for the next run. */
  commandRun?: CommandRun
  /** The IDs that scripts have asked to install on the way to this build. */
  installing?: string[]
}

/** Work that goes on beside a build. One of its two methods is called when that ends. */
export interface Companion {
  built: () => Promise<void>
  abandon: () => Promise<void>
}

/** A build whose targets are done, as a command gets it, or are under way, as a companion does. */
export interface Build {
  project: Project
  roots: Located[]
  targets: Target[]
  planner: Planner
  scheduler: Scheduler
  log: BuildLog
  usage: CommandUsage
  /** Resolves when all the targets but the tests are in their places. */
  othersPlaced: () => Promise<void>
  /** Builds and places further units. */
  run: (units: Unit[]) => Promise<void>
  /** Reports the whole build's warnings, and fails if any is denied. Only `doc` must call it, once rustdoc has run. */
  requireNoneDenied: () => Promise<void>
}
