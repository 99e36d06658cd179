/** Checks the packages and targets that the flags chose. */
import { TpkgError } from '../../base/errors'
import { didYouMean, quoted } from '../../base/text'
import { hasFeatureFlags } from '../../cargo/features'
import { packageIn, targetsOf, type Metadata } from '../../cargo/model'
import { hasTargetFlags, isDoctestable, isMeantBy, whyNoDoctests } from '../../cargo/selection'
import type { PlanContext } from '../context'
import type { Planned } from './planned'

export function requireValidSelection(
  { project: { options } }: PlanContext,
  metadata: Metadata,
  { selected }: Planned,
): void {
  if (selected.length === 0)
    throw new TpkgError('package-not-found', 'there is no package to compile', {
      hint: metadata.members.length === 0 ? 'list some in `workspace.members`' : 'exclude fewer of the members',
    })
  const outsiders = selected.filter(({ id }) => !metadata.members.includes(id))
  // Under resolver 1 the flags are meant for the package of the current directory, if there is one.
  if (
    hasFeatureFlags(options) &&
    outsiders.length === selected.length &&
    (metadata.resolver > 1 || metadata.current === null)
  ) {
    const names = quoted(outsiders.map(({ name }) => name))
    throw new TpkgError('usage', `features cannot be chosen for ${names}, outside the workspace`, {
      hint: 'turn them on where a member depends on the package',
    })
  }
}

export function selectionWarnings(context: PlanContext, metadata: Metadata, planned: Planned): string[] {
  return [...idleExclusions(context, metadata), ...skippedDoctests(context, planned), ...idleFilters(context, planned)]
}

/** Where several IDs are named, a flag that means nothing in one workspace may be meant for another. */
function idleExclusions({ project: { options }, named }: PlanContext, metadata: Metadata): string[] {
  if (named.size > 1) return []
  // A package that is resolved by itself comes without the members that it does not use.
  if (metadata.members.some((id) => !metadata.packages[id])) return []
  const members = metadata.members.map((id) => packageIn(metadata, id))
  const names = members.map(({ name }) => name)
  return (options.exclude ?? [])
    .filter((spec) => !members.some((pkg) => isMeantBy(spec, pkg)))
    .map((spec) => `\`--exclude ${spec}\` names no member of the workspace\n${didYouMean(spec, names)}`.trimEnd())
}

function skippedDoctests({ project: { options } }: PlanContext, { selected }: Planned): string[] {
  if (!options.doc) return []
  return selected.flatMap((pkg) =>
    targetsOf(pkg, 'lib').flatMap((lib) => (isDoctestable(lib) ? [] : whyNoDoctests(pkg, lib))),
  )
}

function idleFilters({ project: { options }, named, intent }: PlanContext, { unitGraph }: Planned): string[] {
  if (unitGraph.roots.length > 0 || !hasTargetFlags(options) || named.size > 1) return []
  // `install` and `run` give an error instead.
  if (intent === 'install' || intent === 'run') return []
  const kinds = (['bins', 'tests', 'examples', 'benches'] as const).filter((kind) => options[kind])
  const flags = (options.allTargets ? ['all-targets'] : kinds).map((kind) => `--${kind}`)
  return [`no target matches ${quoted(flags)}, so there is nothing to do`]
}
