import { PACKAGES_ARG, TpkgCommand } from './base'
import { CONFIGURATION_FLAGS, LOOKUP_FLAGS, PACKAGE_FLAGS, toggle } from './flags'

export default class Ide extends TpkgCommand {
  static override summary = 'Write rust-project.json for rust-analyzer'
  static override description = 'Run it again when imports change.'
  static override examples = ['tpkg ide']
  static override args = PACKAGES_ARG
  static override flags = {
    force: toggle('Replace a file that tpkg did not write', { char: 'f' }),
    ...CONFIGURATION_FLAGS,
    ...LOOKUP_FLAGS,
    ...PACKAGE_FLAGS,
  }

  protected readonly operation = 'ide'
}
