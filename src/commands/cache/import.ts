import * as Args from '@oclif/core/args'
import type { Call } from '../../invocation/perform'
import { TpkgCommand } from '../base'

export default class CacheImport extends TpkgCommand {
  static override summary = 'Add an exported archive to the workcache'
  static override description =
    'Every file is checked. An archive that is missing, damaged or of another release costs one warning.'
  static override examples = ['tpkg cache import /tmp/project.tpkg']
  static override args = { file: Args.string({ description: 'The archive' }) }

  protected readonly operation = 'cacheImport'

  protected override words(words: string[]): Call['options'] {
    return { file: this.atMost(1, words)[0] }
  }
}
