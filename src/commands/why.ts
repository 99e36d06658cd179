import * as Args from '@oclif/core/args'
import type { Call } from '../invocation/perform'
import { PACKAGES_ARG, TpkgCommand } from './base'
import { CONFIGURATION_FLAGS, FEATURE_FLAGS, LOCK_FLAGS, PROJECT_FLAGS } from './flags'

export default class Why extends TpkgCommand {
  static override summary = 'Show each way to a dependency, and who turned its features on'
  static override examples = ['tpkg why syn', 'tpkg why syn@1', 'tpkg why github.com/x/y app']
  static override args = { name: Args.string({ description: 'The ID or name of the dependency' }), ...PACKAGES_ARG }
  static override flags = { target: CONFIGURATION_FLAGS.target, ...LOCK_FLAGS, ...PROJECT_FLAGS, ...FEATURE_FLAGS }

  protected readonly operation = 'why'

  protected override words([name, ...packages]: string[]): Call['options'] {
    return { name, packages }
  }
}
