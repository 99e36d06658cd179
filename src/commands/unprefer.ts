import { INSTALLED_ARG, TpkgCommand } from './base'
import { WORKSPACE_FLAGS } from './flags'

export default class Unprefer extends TpkgCommand {
  static override summary = "Remove the bare names of a package's programs"
  static override examples = ['tpkg unprefer hello']
  static override args = INSTALLED_ARG
  static override flags = WORKSPACE_FLAGS

  protected readonly operation = 'unprefer'
}
