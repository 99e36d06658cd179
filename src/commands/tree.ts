import { PACKAGES_ARG, TpkgCommand } from './base'
import { CONFIGURATION_FLAGS, LOOKUP_FLAGS, PACKAGE_FLAGS, TARGET_FLAGS } from './flags'

export default class Tree extends TpkgCommand {
  static override summary = 'Show dependencies with their versions, origins and features'
  static override examples = ['tpkg tree', 'tpkg tree hello --json']
  static override args = PACKAGES_ARG
  static override flags = { ...CONFIGURATION_FLAGS, ...LOOKUP_FLAGS, ...PACKAGE_FLAGS, ...TARGET_FLAGS }

  protected readonly operation = 'tree'
}
