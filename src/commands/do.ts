import * as Args from '@oclif/core/args'
import { TpkgError } from '../base/errors'
import type { Call } from '../invocation/perform'
import { PACKAGE_ARG, TpkgCommand } from './base'
import { COMPILE_FLAGS } from './flags'

export default class Do extends TpkgCommand {
  static override summary = 'Run a command of a package script'
  static override description = 'Runs the function marked #[pkg_do(COMMAND)] in pkg.rs. Arguments after -- go to it.'
  static override examples = ['tpkg do greet', 'tpkg do hello greet -- loudly']
  static override args = { ...PACKAGE_ARG, command: Args.string({ description: 'The name in #[pkg_do(…)]' }) }
  static override flags = COMPILE_FLAGS

  protected readonly operation = 'do'

  protected override words(words: string[]): Call['options'] {
    const command = this.atMost(2, words).at(-1)
    if (command === undefined)
      throw new TpkgError('usage', 'name a command', { hint: '`tpkg info` lists those of a package' })
    return { packages: words.slice(0, -1), command }
  }
}
