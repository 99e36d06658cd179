import * as Args from '@oclif/core/args'
import type { Call } from '../invocation/perform'
import { TpkgCommand } from './base'
import { LOCK_FLAGS, PROJECT_FLAGS, toggle, values } from './flags'

export default class Vendor extends TpkgCommand {
  static override summary = 'Copy the dependencies into the project'
  static override description =
    'A plain project then builds from its vendor/ with no network and no cache. For a Cargo package this is cargo vendor, which prints the settings to add.'
  static override examples = ['tpkg vendor']
  static override args = { dir: Args.string({ description: 'For a Cargo package, the directory; by default, vendor' }) }
  static override flags = {
    force: toggle('Replace the copies that have been edited', { char: 'f' }),
    sync: values('MANIFEST', 'For a Cargo package, vendor for this manifest too'),
    'versioned-dirs': toggle('For a Cargo package, put the version in every directory name'),
    'no-delete': toggle('For a Cargo package, keep what is in the directory'),
    'respect-source-config': toggle('For a Cargo package, copy from the sources that replace the registry'),
    ...LOCK_FLAGS,
    ...PROJECT_FLAGS,
  }

  protected readonly operation = 'vendor'

  protected override words(words: string[]): Call['options'] {
    return { dir: this.atMost(1, words)[0] }
  }
}
