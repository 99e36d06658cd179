/** Refuses the plans that `tpkg cargo` must hand to Cargo, where only the plan can show that. */
import { refused, unsupported } from '../../base/errors'
import { hasFeatureFlags } from '../../cargo/features'
import { kindOfTarget, type Metadata } from '../../cargo/model'
import { needsDevDependencies } from '../../cargo/selection'
import { warningLevel } from '../../cargo/warning-level'
import { isFetched } from '../../packages/located'
import type { Planned } from '../checks/planned'
import type { PlanContext } from '../context'

export function requireSupport(
  { project, intent, cargo }: PlanContext,
  metadata: Metadata,
  { root, selected, candidates, unitGraph }: Planned,
): void {
  const { session, options, targetDir } = project
  const outsider = selected.find(({ id }) => !metadata.members.includes(id))
  const programs = candidates.filter(({ target }) => kindOfTarget(target) !== 'lib')
  const defaults = programs.filter(({ pkg, target }) => pkg.default_run === target.name)

  if (outsider && (hasFeatureFlags(options) || needsDevDependencies(intent, options)))
    throw unsupported(`these flags for \`${outsider.name}\`, which is no member`)
  // Cargo takes the clone for a local package, while tpkg compiles it with its lints off.
  if (intent === 'install' && isFetched(root) && root.registry === undefined && warningLevel(cargo) === 'deny')
    throw unsupported('`build.warnings = "deny"` for a repository')
  if (intent === 'run' && programs.length > 1 && defaults.length !== 1) throw refused('a choice among several programs')
  const sourceless = unitGraph.roots.find(({ target }) => !session.reader.isFile(target.src_path))
  if (sourceless) throw refused(`\`${sourceless.target.name}\`, whose source is no file`)
  if (intent !== 'install' && targetDir && targetDir.project !== metadata.root)
    throw unsupported('the shape of this workspace')
}
