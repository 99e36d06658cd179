import { PACKAGES_ARG, TpkgCommand } from './base'
import { LOOKUP_FLAGS, toggle, values } from './flags'

export default class Update extends TpkgCommand {
  static override summary = 'Move locked dependencies to their latest'
  static override description =
    'An ID is a local package, whose whole lock moves, or one dependency of the package you are in.'
  static override examples = ['tpkg update', 'tpkg update github.com/x/y', 'tpkg update crate:serde']
  static override args = PACKAGES_ARG
  static override flags = {
    global: toggle('Upgrade the named programs in ~/.rust, or all, from where they came'),
    package: values('ID', 'The same as naming the ID', { char: 'p' }),
    'manifest-path': LOOKUP_FLAGS['manifest-path'],
    config: LOOKUP_FLAGS.config,
    offline: LOOKUP_FLAGS.offline,
    'rust-path-hack': LOOKUP_FLAGS['rust-path-hack'],
  }

  protected readonly operation = 'update'
}
