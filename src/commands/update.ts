import { PACKAGES_ARG, TpkgCommand } from './base'
import { COMPILE_FLAGS, LOOKUP_FLAGS, PROJECT_FLAGS, toggle, values } from './flags'

export default class Update extends TpkgCommand {
  static override summary = 'Move locked dependencies to their latest'
  static override description =
    'An ID is a local package, whose whole lock moves, or one dependency, which moves for every package of the workspace.'
  static override examples = ['tpkg update', 'tpkg update github.com/x/y', 'tpkg update crate:serde']
  static override args = PACKAGES_ARG
  static override flags = {
    global: toggle('Upgrade the named programs in ~/.rust, or all, from where they came'),
    package: values('ID', 'The same as naming the ID', { char: 'p' }),
    confine: COMPILE_FLAGS.confine,
    offline: LOOKUP_FLAGS.offline,
    ...PROJECT_FLAGS,
  }

  protected readonly operation = 'update'
}
