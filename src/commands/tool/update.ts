import * as Args from '@oclif/core/args'
import type { Call } from '../../invocation/perform'
import { TpkgCommand } from '../base'

export default class ToolUpdate extends TpkgCommand {
  static override summary = 'Move pinned tools to their latest'
  static override description =
    'A tool keeps to the version or the tag that its ID asks for; add it again to ask for another.'
  static override examples = ['tpkg tool update', 'tpkg tool update just']
  static override args = { name: Args.string({ description: 'Programs or IDs; by default, every tool' }) }

  protected readonly operation = 'toolUpdate'

  protected override words(names: string[]): Call['options'] {
    return { names }
  }
}
