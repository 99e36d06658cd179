import * as Args from '@oclif/core/args'
import type { Call } from '../../invocation/perform'
import { TpkgCommand } from '../base'

export default class CacheExport extends TpkgCommand {
  static override summary = "Write what this project's latest commands used to one file"
  static override description =
    'The archive holds results and passes. It leaves out incremental state, and whatever may not be uploaded to a team cache.'
  static override examples = ['tpkg cache export /tmp/project.tpkg']
  static override args = { file: Args.string({ description: 'The archive' }) }

  protected readonly operation = 'cacheExport'

  protected override words(words: string[]): Call['options'] {
    return { file: this.atMost(1, words)[0] }
  }
}
