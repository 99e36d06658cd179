import type { CargoPackage } from '../../cargo/model'
import type { Choice } from '../../cargo/selection'
import type { UnitGraph } from '../../cargo/unit-graph'
import type { Located } from '../../packages/located'

/** What has been planned in one Cargo workspace, for one platform. */
export interface Planned {
  root: Located
  selected: CargoPackage[]
  /** The targets that the flags mean, before those that lack a feature are left out. */
  candidates: Choice[]
  unitGraph: UnitGraph
}
