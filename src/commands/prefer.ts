import { INSTALLED_ARG, TpkgCommand } from './base'
import { WORKSPACE_FLAGS, toggle } from './flags'

export default class Prefer extends TpkgCommand {
  static override summary = "Point the bare names of a package's programs at one version"
  static override description = 'Without a version, the highest. Later installs leave the choice alone.'
  static override examples = ['tpkg prefer hello#1.0', 'tpkg prefer hello']
  static override args = INSTALLED_ARG
  static override flags = {
    force: toggle("Replace files that are not this package's", { char: 'f' }),
    ...WORKSPACE_FLAGS,
  }

  protected readonly operation = 'prefer'
}
