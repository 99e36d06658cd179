import type { TpkgError } from './errors'
import type { MessageCount, UnitFacts, UnitKind } from './unit-facts'

export type { UnitKind }

/** `compiled`: it ran. `restored`: an earlier result was put in place. `fresh`: it was in place already. */
export type UnitStatus = 'compiled' | 'restored' | 'fresh'

/** `remote`: a Remote Execution engine has compiled it for this command. */
export type Executor = 'local' | 'remote'

/** `fetching` is among the lines of updates and downloads. The others come before the first of those, and before and after `Locking`. */
export type WarningStage = 'fetching' | 'reading' | 'resolving' | 'locked'

/** One run of rustc, rustdoc or a script. */
export interface UnitName {
  package: string
  version: string
  kind: UnitKind
  name: string
}

export interface UnitReport extends UnitName {
  status: UnitStatus
  executor: Executor
  /** Why it ran, or why it did not have to. */
  reason: string
  /** The files that it left under `build/`. */
  outputs: string[]
}

/** What an operation tells `onEvent` while it works. */
export type TpkgEvent =
  | {
      type: 'status'
      verb: string
      subject: string
      /** @internal The snapshot keeps the event, so a repeated command prints it too. */
      lasting?: boolean
    }
  | { type: 'fetch'; subject: string; percent: number }
  | { type: 'plan'; units: number }
  | {
      type: 'unit-start'
      id: string
      unit: UnitName
      reason: string
      /** @internal */
      facts: UnitFacts
    }
  | {
      type: 'unit-end'
      id: string
      unit: UnitReport
      /** @internal Absent if it gave none. */
      messages?: MessageCount
      /** @internal Given for the last of a package's units. */
      completes?: UnitFacts
    }
  | { type: 'diagnostic'; unit: UnitName; level: string; rendered: string }
  | { type: 'cargo-message'; message: Record<string, unknown> }
  | {
      type: 'built'
      compiled: number
      /** How many of those an engine compiled. */
      compiledRemotely: number
      restored: number
      remote: number
      fresh: number
      seconds: number
    }
  | {
      type: 'command'
      program: string
      args: string[]
      cwd: string
      /** @internal It is a question of tpkg's own to a tool, and no step of the build. */
      isProbe?: boolean
    }
  | {
      type: 'output'
      stream: 'stdout' | 'stderr'
      text: string
      /** @internal The snapshot keeps the event, so a repeated command prints it too. */
      lasting?: boolean
    }
  | {
      type: 'warning'
      message: string
      /** @internal The warning is about the project and not this run, so a repeated command prints it too. */
      lasting?: boolean
      /** @internal It is shown with `--quiet` too, in Cargo's voice as in tpkg's. */
      isUrgent?: boolean
      /** @internal When Cargo gives it, if that is before it plans the build. */
      stage?: WarningStage
    }
  | { type: 'hint'; message: string }
  | { type: 'failure'; error: TpkgError }
