import { TpkgCommand } from './base'
import { WORKSPACE_FLAGS } from './flags'

export default class List extends TpkgCommand {
  static override summary = 'List the installed packages on the search path'
  static override examples = ['tpkg list', 'tpkg list --global --json']
  static override flags = WORKSPACE_FLAGS

  protected readonly operation = 'list'
}
