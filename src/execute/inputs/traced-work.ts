import type { Unit } from '../../unit/unit'
import type { Recorder } from '../../workcache/recorder'
import type { Roots } from '../../workcache/roots'
import type { BuildContext } from '../artifacts'
import type { OwnCode } from './exemptions'

/** A run of rustc, rustdoc, a script or a test whose trace is to be recorded. */
export interface TracedWork {
  build: BuildContext
  unit: Unit
  ownCode: OwnCode
  roots: Roots
  recorder: Recorder
  /** The variables that the work's key or dep-info already covers. */
  accounted: Set<string>
  /** Where the work writes its outputs, if that is not in the cache's scratch space. */
  ownDir?: string
  /** A tree of links that stands for the root of the file system. */
  mirror?: string
}
