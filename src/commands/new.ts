import * as Args from '@oclif/core/args'
import { TpkgError } from '../base/errors'
import type { Call } from '../invocation/perform'
import { TpkgCommand } from './base'
import { toggle } from './flags'

export default class New extends TpkgCommand {
  static override summary = 'Make a package'
  static override description = 'The same as init with a name. In a Cargo package or workspace this is cargo new.'
  static override examples = ['tpkg new hello', 'tpkg new greeting --lib']
  static override args = { name: Args.string({ description: 'The package to make' }) }
  static override flags = { lib: toggle('Make a library instead of a program') }
  protected readonly operation = 'new'

  protected override words(words: string[]): Call['options'] {
    const [name] = this.atMost(1, words)
    if (name === undefined) throw new TpkgError('usage', 'name the package to make')
    return { name }
  }
}
