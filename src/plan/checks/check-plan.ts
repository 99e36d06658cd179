/** Refuses the plans that Cargo refuses, and warns of what Cargo warns of before it compiles. */
import { requireAccepted, stageOf } from '../../cargo/manifest-warnings'
import type { Metadata } from '../../cargo/model'
import { SINCE } from '../../cargo/settings/table'
import { displayPath } from '../../files/paths'
import { join } from '../../os/path'
import { MANIFEST } from '../../workspace/shape'
import { requireSupport } from '../cargo/support'
import type { PlanContext } from '../context'
import { collisionWarnings } from './collisions'
import { requireDistinctLinks, unlinkableWarnings } from './libraries'
import type { Planned } from './planned'
import { requiredFeatureWarnings } from './required-features'
import { requireValidSelection, selectionWarnings } from './selection'
import { warn, withRemarks, type Warning } from './wording'

export function checkPlan(context: PlanContext, metadata: Metadata, planned: Planned): void {
  const { session, options } = context.project
  const aboutManifests = planned.root.registry === undefined ? (metadata.warnings ?? []) : []

  // Every refusal comes before the first warning, which Cargo would print again if the line were handed over.
  if (options.asCargo) requireSupport(context, metadata, planned)
  requireAccepted(`\`${displayPath(session, join(metadata.root, MANIFEST))}\``, aboutManifests)
  requireValidSelection(context, metadata, planned)
  requireDistinctLinks(planned)
  const warnings = [
    ...variableWarnings(context),
    ...requiredFeatureWarnings(context, metadata, planned),
    ...selectionWarnings(context, metadata, planned),
    ...collisionWarnings(context, planned),
    ...unlinkableWarnings(planned),
  ]
  const isSilent =
    options.asCargo && context.intent === 'install' && context.cargo.version.minor < SINCE.installChecksManifests
  for (const message of isSilent ? [] : aboutManifests)
    session.emit({ type: 'warning', message, lasting: true, ...(options.asCargo && { stage: stageOf(message) }) })
  for (const warning of warnings) warn(context.project, warning)
}

function variableWarnings({ project: { session, options }, intent }: PlanContext): Warning[] {
  const tool = intent === 'doc' || options.doc ? 'RUSTDOC' : 'RUST'
  if (session.reader.env(`${tool}_FLAGS`) === undefined) return []
  const help = `help: ${tool.toLowerCase()} flags are passed via \`${tool}FLAGS\``
  return [
    {
      own: `the variable \`${tool}_FLAGS\` is ignored; did you mean \`${tool}FLAGS\`?`,
      cargo: withRemarks(`ignoring environment variable \`${tool}_FLAGS\``, help),
    },
  ]
}
