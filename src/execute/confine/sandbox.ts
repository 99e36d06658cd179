/** The one way by which a unit starts its processes, whether or not it is confined. */
import type { Command } from '../../os/operating-system'
import type { Trace } from '../../toolchain/trace-log'
import type { Act } from './act'

/** What one run needs besides the sources and outputs that its unit is built from. */
export interface OwnPlaces {
  reads?: (string | undefined)[]
  /** One that is not there is a file for the run to write. */
  writes?: (string | undefined)[]
}

export interface Sandbox {
  /** The part of the key that says what the unit may do; absent if it is not confined. */
  readonly rights: string[] | undefined
  /** One of tpkg's own variables, as the unit's processes get it. */
  inherited(name: string): string | undefined
  /** Has `start` run the command, or one that stands for it. A confined process leaves no child behind. */
  run<T>(command: Command, own: OwnPlaces, start: (command: Command) => Promise<T>): Promise<T>
  /** What fetched code did in the runs so far, if anything. `asked` are further variables that it named. */
  acts(trace?: Trace, asked?: string[]): Act[] | undefined
  /** Reports the denials among acts that no result will hold, and returns the commands that would grant them. */
  report(acts: Act[] | undefined): string[]
}
