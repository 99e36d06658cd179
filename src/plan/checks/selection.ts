/** Checks the packages and targets that the flags chose. */
import { TpkgError } from '../../base/errors'
import { didYouMean, quoted } from '../../base/text'
import { hasFeatureFlags } from '../../cargo/features'
import { packageIn, targetsOf, type Metadata } from '../../cargo/model'
import { hasTargetFlags, isDoctestable, isMeantBy, whyNoDoctests } from '../../cargo/selection'
import type { PlanContext } from '../context'
import type { Planned } from './planned'
import type { Warning } from './wording'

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

export function selectionWarnings(context: PlanContext, metadata: Metadata, planned: Planned): Warning[] {
  return [...idleExclusions(context, metadata), ...skippedDoctests(context, planned), ...idleFilters(context, planned)]
}

/** Where several IDs are named, a flag that means nothing in one workspace may be meant for another. */
function idleExclusions({ project: { options }, named }: PlanContext, metadata: Metadata): Warning[] {
  if (named.size > 1) return []
  // A package that is resolved by itself comes without the members that it does not use.
  if (metadata.members.some((id) => !metadata.packages[id])) return []
  const members = metadata.members.map((id) => packageIn(metadata, id))
  const names = members.map(({ name }) => name)
  return (options.exclude ?? [])
    .filter((spec) => !members.some((pkg) => isMeantBy(spec, pkg)))
    .map((spec) => ({
      own: `\`--exclude ${spec}\` names no member of the workspace\n${didYouMean(spec, names)}`.trimEnd(),
      cargo: `excluded package${/[*?[\]]/.test(spec) ? ' pattern' : ''}(s) \`${spec}\` not found in workspace \`${metadata.root}\``,
    }))
}

function skippedDoctests({ project: { options } }: PlanContext, { selected }: Planned): Warning[] {
  if (!options.doc) return []
  return selected.flatMap((pkg) =>
    targetsOf(pkg, 'lib')
      .filter((lib) => !isDoctestable(lib))
      .map((lib) => ({
        own: whyNoDoctests(pkg, lib),
        cargo: `doc tests are not supported for crate type(s) \`${lib.crate_types.join(', ')}\` in package \`${pkg.name}\``,
      })),
  )
}

function idleFilters({ project: { options }, named, intent }: PlanContext, { unitGraph }: Planned): Warning[] {
  if (unitGraph.roots.length > 0 || !hasTargetFlags(options) || named.size > 1) return []
  // `install` and `run` give an error instead.
  if (intent === 'install' || intent === 'run') return []
  const kinds = (['bins', 'tests', 'examples', 'benches'] as const).filter((kind) => options[kind])
  const filters = options.allTargets ? ['all-targets'] : kinds
  return [
    {
      own: `no target matches ${quoted(filters.map((name) => `--${name}`))}, so there is nothing to do`,
      cargo: `target filter${filters.length > 1 ? 's' : ''} ${quoted(filters)} specified, but no targets matched; this is a no-op`,
    },
  ]
}
