/** What `tpkg cargo` leaves to Cargo, as far as only the plan can show it. */
import type { Cargo } from '../../cargo/client'
import { namedFeatures } from '../../cargo/features'
import type { Metadata } from '../../cargo/model'
import { needsDevDependencies } from '../../cargo/selection'
import { warningLevel } from '../../cargo/warning-level'
import { isFetched } from '../../packages/located'
import { unsupported } from '../../system/errors'
import { tableAt } from '../../system/toml'
import { isNightly } from '../../toolchain/rustc'
import type { Planned } from '../checks/planned'
import type { PlanContext } from '../context'

export function requireSupport(
  { project, intent, cargo }: PlanContext,
  metadata: Metadata,
  { root, selected, candidates, unitGraph: { order: nodes } }: Planned,
): void {
  const { options, targetDir } = project
  const hasFeatureFlags = namedFeatures(options).length > 0 || options.allFeatures || options.noDefaultFeatures
  const outsider = selected.find(({ id }) => !metadata.members.includes(id))
  const defaults = candidates.filter(({ pkg, target }) => pkg.default_run === target.name)

  if (hasUnstableSettings(cargo)) throw unsupported('the `[unstable]` settings')
  if (nodes.some(({ pkg }) => pkg.unstable)) throw unsupported('`cargo-features`')
  if (nodes.some(({ profile }) => profile.splitDebuginfo === 'unpacked' && profile.debuginfo !== '0'))
    throw unsupported('`split-debuginfo = "unpacked"`')
  if (outsider && (hasFeatureFlags || needsDevDependencies(intent, options)))
    throw unsupported(`these flags for \`${outsider.name}\`, which is no member`)
  // Cargo takes the clone for a local package, while tpkg compiles it with its lints off.
  if (intent === 'install' && isFetched(root) && root.registry === undefined && warningLevel(cargo) === 'deny')
    throw unsupported('`build.warnings = "deny"` for a repository')
  if (intent === 'run' && candidates.length > 1 && defaults.length !== 1)
    throw unsupported('a choice among several programs')
  if (intent !== 'install' && targetDir && targetDir.project !== metadata.root)
    throw unsupported('the shape of this workspace')
}

/** A stable Cargo passes over them. */
function hasUnstableSettings({ session: { observer }, config, toolchain }: Cargo): boolean {
  const isSet =
    Object.keys(tableAt(config.values, 'unstable')).length > 0 || observer.envWithPrefix('CARGO_UNSTABLE_').length > 0
  return isSet && (isNightly(toolchain) || Boolean(observer.env('RUSTC_BOOTSTRAP')))
}
