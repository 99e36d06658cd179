import type { Call } from '../invocation/perform'
import { PACKAGE_ARG, TpkgCommand } from './base'
import { LOOKUP_FLAGS, toggle } from './flags'

export default class Info extends TpkgCommand {
  static override summary = 'Describe a package'
  static override examples = ['tpkg info', 'tpkg info github.com/x/y -j']
  static override args = PACKAGE_ARG
  static override flags = { json: toggle('Print the result as one JSON document', { char: 'j' }), ...LOOKUP_FLAGS }

  protected readonly operation = 'info'

  protected override words(words: string[]): Call['options'] {
    return { packages: this.atMost(1, words) }
  }
}
