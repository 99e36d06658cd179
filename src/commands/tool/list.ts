import { TpkgCommand } from '../base'

export default class ToolList extends TpkgCommand {
  static override summary = 'List the pinned tools'
  static override examples = ['tpkg tool list']

  protected readonly operation = 'toolList'
}
