import * as Args from '@oclif/core/args'
import { TpkgCommand } from './base'
import { LOOKUP_FLAGS, toggle } from './flags'

export default class Remove extends TpkgCommand {
  static override summary = 'Stop importing packages'
  static override description = 'Removes their directives and their pins. In a Cargo package this is cargo remove.'
  static override examples = ['tpkg remove serde']
  static override args = { id: Args.string({ description: 'Package IDs or names' }) }
  static override flags = { dev: toggle('In a Cargo package, remove a dev-dependency'), offline: LOOKUP_FLAGS.offline }
  protected readonly operation = 'remove'
}
