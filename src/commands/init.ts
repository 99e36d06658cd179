import * as Args from '@oclif/core/args'
import type { Call } from '../invocation/perform'
import { TpkgCommand } from './base'
import { toggle } from './flags'

export default class Init extends TpkgCommand {
  static override summary = 'Make a workspace, or a package from a template'
  static override description =
    'With no name, makes src, lib, bin and build here. With a name, makes a workspace that holds that package; inside a workspace, just the package. Nothing is overwritten.'
  static override examples = ['tpkg init hello', 'tpkg init greeting --lib', 'tpkg init --script']
  static override args = { name: Args.string({ description: 'The package to make' }) }
  static override flags = {
    lib: toggle('Make a library instead of a program'),
    script: toggle('Add a package script, pkg.rs'),
  }

  protected readonly operation = 'init'

  protected override words(words: string[]): Call['options'] {
    return { name: this.atMost(1, words)[0] }
  }
}
