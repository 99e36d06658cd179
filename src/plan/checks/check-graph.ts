/** The checks that a finished unit graph must pass, for workspaces and for imports alike. */
import { unsupported } from '../../base/errors'
import { unique } from '../../base/text'
import type { Features } from '../../cargo/features'
import type { Node } from '../../cargo/graph'
import type { Metadata } from '../../cargo/model'
import { featuresInDoubt } from '../../cargo/no-library'
import { requireUnedited } from '../../cargo/vendored'
import type { PlanContext } from '../context'

export function checkGraph(
  { project, cargo }: PlanContext,
  metadata: Metadata,
  features: Features,
  nodes: Node[],
): void {
  const { options, session } = project
  if (!options.ignoreChecksums) requireUnedited(cargo, unique(nodes.map(({ pkg }) => pkg)))
  for (const doubt of featuresInDoubt(metadata, features)) {
    if (options.asCargo) throw unsupported(doubt)
    session.emit({ type: 'warning', message: `building without ${doubt}`, lasting: true })
  }
}
