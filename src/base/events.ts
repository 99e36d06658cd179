import type { TpkgError } from './errors'
import type { MessageCount, UnitFacts, UnitKind } from './unit-facts'

export type { UnitKind }

/** `compiled`: it ran. `restored`: an earlier result was put in place. `fresh`: it was in place already. */
export type UnitStatus = 'compiled' | 'restored' | 'fresh'

/** `remote`: a Remote Execution engine has compiled it for this command. */
export type Executor = 'local' | 'remote'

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
  | { type: 'command'; program: string; args: string[]; cwd: string }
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
    }
  | { type: 'hint'; message: string }
  | { type: 'failure'; error: TpkgError }
