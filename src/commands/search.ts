import * as Args from '@oclif/core/args'
import * as Flags from '@oclif/core/flags'
import type { Call } from '../invocation/perform'
import { TpkgCommand } from './base'
import { LOOKUP_FLAGS, value } from './flags'

export default class Search extends TpkgCommand {
  static override summary = 'Look for packages along the search path and in the registry'
  static override description = 'It prints IDs that add and install take.'
  static override examples = ['tpkg search json', 'tpkg search command line --limit 30']
  static override args = { word: Args.string({ description: 'Words of a name or a description' }) }
  static override flags = {
    limit: Flags.integer({ helpValue: 'N', description: 'Ask the registry for this many crates. Default: 10' }),
    registry: value('NAME', "Search this registry of Cargo's configuration"),
    offline: LOOKUP_FLAGS.offline,
    config: LOOKUP_FLAGS.config,
  }

  protected readonly operation = 'search'

  protected override words(words: string[]): Call['options'] {
    return { words }
  }
}
