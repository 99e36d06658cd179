import * as Args from '@oclif/core/args'
import type { Call } from '../../invocation/perform'
import { TpkgCommand } from '../base'
import { COMPILE_FLAGS, LOCK_FLAGS } from '../flags'

export default class ToolRun extends TpkgCommand {
  static override summary = 'Run a pinned tool'
  static override description = "All that follows its name is the tool's, and its exit code is tpkg's."
  static override examples = ['tpkg tool run just --list']
  static override args = { name: Args.string({ description: 'The name of the program' }) }
  static override flags = {
    jobs: COMPILE_FLAGS.jobs,
    explain: COMPILE_FLAGS.explain,
    confine: COMPILE_FLAGS.confine,
    ...LOCK_FLAGS,
  }

  protected readonly operation = 'toolRun'

  protected override words([name]: string[]): Call['options'] {
    return { name }
  }
}
