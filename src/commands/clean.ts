import { PACKAGES_ARG, TpkgCommand } from './base'
import { LOOKUP_FLAGS, PACKAGE_FLAGS } from './flags'

export default class Clean extends TpkgCommand {
  static override summary = 'Remove what build left, for every triple'
  static override description = 'Sources, installs and the workcache stay.'
  static override examples = ['tpkg clean', 'tpkg clean hello']
  static override args = PACKAGES_ARG
  static override flags = {
    package: PACKAGE_FLAGS.package,
    'manifest-path': LOOKUP_FLAGS['manifest-path'],
    'rust-path-hack': LOOKUP_FLAGS['rust-path-hack'],
  }

  protected readonly operation = 'clean'
}
