import { INSTALLED_ARG, TpkgCommand } from './base'
import { REPLACE_FLAG, WORKSPACE_FLAGS } from './flags'

export default class Prefer extends TpkgCommand {
  static override summary = "Point the bare names of a package's programs at one version"
  static override description = 'Without a version, the highest. Later installs leave the choice alone.'
  static override examples = ['tpkg prefer hello#1.0', 'tpkg prefer hello']
  static override args = INSTALLED_ARG
  static override flags = {
    ...REPLACE_FLAG,
    ...WORKSPACE_FLAGS,
  }

  protected readonly operation = 'prefer'
}
