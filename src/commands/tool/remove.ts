import * as Args from '@oclif/core/args'
import type { Call } from '../../invocation/perform'
import { TpkgCommand } from '../base'

export default class ToolRemove extends TpkgCommand {
  static override summary = 'Stop pinning tools'
  static override examples = ['tpkg tool remove just']
  static override args = { name: Args.string({ description: 'Programs or IDs' }) }

  protected readonly operation = 'toolRemove'

  protected override words(names: string[]): Call['options'] {
    return { names }
  }
}
