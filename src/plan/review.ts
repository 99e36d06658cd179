/** Makes sure that every setting of Cargo's is carried out, warned of or handed to Cargo. */
import { dependenciesFirst } from '../base/order'
import { unique } from '../base/text'
import type { Intent } from '../cargo/selection'
import { reviewConfig } from '../cargo/settings/config-review'
import { announce, type SettingsReview } from '../cargo/settings/review'
import { reviewManifests } from '../cargo/settings/manifest-review'
import { reviewOverrides, reviewProfiles } from '../cargo/settings/profile-review'
import { isWithin } from '../files/paths'
import { tableAt } from '../inputs/toml'
import { join } from '../os/path'
import { isFetched, type Located } from '../packages/located'
import { prerequisites, type Unit } from '../unit/unit'
import { cargoWorkspaceRoot, MANIFEST, manifestMentioning } from '../workspace/shape'
import type { PlanContext } from './context'
import type { Target } from './identity'
import { profileName, profilesFor, type Project } from './project'

/** Reviews Cargo's configuration. Call this before planning, which reads it. */
export async function reviewConfiguration(project: Project, intent: Intent): Promise<void> {
  const { asCargo } = project.options
  const { host, requested } = await project.platforms()
  const triples = unique([host, ...requested].map(({ triple }) => triple))
  announce(project.session, await reviewConfig(await project.cargo(), { intent, triples, asCargo }), asCargo)
}

/** Reviews profiles and manifests. Call this after planning, when it is known which packages are built. */
export async function reviewPlan(
  { project, cargo, intent }: PlanContext,
  roots: Located[],
  targets: Target[],
): Promise<void> {
  const { session, options } = project
  const profile = profileName(options, intent)
  const units = dependenciesFirst<Unit>(
    targets.map(({ unit }) => unit),
    prerequisites,
  )
  const manifests = unique(units.flatMap(({ env }) => env.CARGO_MANIFEST_PATH ?? []))
  const all: SettingsReview[] = []
  if (roots.some(({ kind }) => kind === 'plain')) all.push(await reviewProfiles(cargo, profile, {}))
  for (const root of roots.filter(({ kind }) => kind === 'cargo')) {
    const above = await cargoWorkspaceRoot(session, root.dir)
    // A fetched package belongs to no workspace that happens to lie above the cache.
    const top = isFetched(root) && !isWithin(above, root.anchor) ? root.dir : above
    const declared = tableAt(await manifestMentioning(session, top, /\bprofile\b/), 'profile')
    manifests.push(join(top, MANIFEST))
    all.push(await reviewProfiles(cargo, profile, declared))
    if (options.asCargo) {
      const subject = `\`${profile}\` profile [${profilesFor(cargo.config, options, intent, declared).description}]`
      session.emit({ type: 'status', verb: 'Profile', subject, lasting: true })
    }
    if (!isFetched(root)) all.push(await reviewOverrides(cargo, top, declared))
  }
  all.push(await reviewManifests(cargo, unique(manifests)))
  const unhandled = all.flatMap((it) => it.unhandled)
  if (units.some((unit) => unit.type === 'compile' && unit.codegen.includes('-Csplit-debuginfo=unpacked')))
    unhandled.push('`split-debuginfo = "unpacked"`')
  announce(session, { unhandled, warnings: all.flatMap((it) => it.warnings) }, options.asCargo)
}
