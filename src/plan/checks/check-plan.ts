/** Refuses the plans that Cargo refuses, and warns of what Cargo warns of before it compiles. */
import { join } from 'node:path'
import { requireAccepted } from '../../cargo/manifest-warnings'
import type { Metadata } from '../../cargo/model'
import { displayPath } from '../../files/paths'
import { MANIFEST } from '../../workspace/shape'
import { requireSupport } from '../cargo/support'
import type { PlanContext } from '../context'
import { collisionWarnings } from './collisions'
import { requireDistinctLinks, unlinkableWarnings } from './libraries'
import type { Planned } from './planned'
import { requiredFeatureWarnings } from './required-features'
import { requireValidSelection, selectionWarnings } from './selection'

export function checkPlan(context: PlanContext, metadata: Metadata, planned: Planned): void {
  const { session, options } = context.project
  const aboutManifests = planned.root.registry === undefined ? (metadata.warnings ?? []) : []

  // Every refusal comes before the first warning, which Cargo would print again if the line were handed over.
  if (options.asCargo) requireSupport(context, metadata, planned)
  requireAccepted(`\`${displayPath(session, join(metadata.root, MANIFEST))}\``, aboutManifests)
  requireValidSelection(context, metadata, planned)
  requireDistinctLinks(planned)
  const warnings = [
    ...aboutManifests,
    ...variableWarnings(context),
    ...requiredFeatureWarnings(context, metadata, planned),
    ...selectionWarnings(context, metadata, planned),
    ...collisionWarnings(context, planned),
    ...unlinkableWarnings(planned),
  ]
  for (const message of warnings) session.emit({ type: 'warning', message, lasting: true })
}

function variableWarnings({ project: { session, options }, intent }: PlanContext): string[] {
  const tool = intent === 'doc' || options.doc ? 'RUSTDOC' : 'RUST'
  if (session.reader.env(`${tool}_FLAGS`) === undefined) return []
  return [`the variable \`${tool}_FLAGS\` is ignored; did you mean \`${tool}FLAGS\`?`]
}
