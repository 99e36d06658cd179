import { TpkgCommand } from './base'
import { toggle, WORKSPACE_FLAGS } from './flags'

export default class List extends TpkgCommand {
  static override summary = 'List the installed packages on the search path'
  static override examples = ['tpkg list', 'tpkg list --global --json']
  static override flags = { outdated: toggle('List only the programs that have a newer version'), ...WORKSPACE_FLAGS }

  protected readonly operation = 'list'
}
