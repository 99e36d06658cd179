import { INSTALLED_ARG, TpkgCommand } from './base'
import { WORKSPACE_FLAGS, toggle } from './flags'

export default class Uninstall extends TpkgCommand {
  static override summary = 'Remove installed packages'
  static override description =
    'Removes only the files that the install recorded. Without a version, every version goes.'
  static override examples = ['tpkg uninstall hello', 'tpkg uninstall github.com/x/y#1.2']
  static override args = INSTALLED_ARG
  static override flags = {
    force: toggle('Remove it even if another package depends on it', { char: 'f' }),
    ...WORKSPACE_FLAGS,
  }

  protected readonly operation = 'uninstall'
}
