import * as Args from '@oclif/core/args'
import { TpkgCommand } from '../base'
import { FEATURE_FLAGS, LOOKUP_FLAGS, value } from '../flags'

export default class ToolAdd extends TpkgCommand {
  static override summary = 'Pin a tool for this project'
  static override description =
    'It writes tpkg-tools.toml, which is meant to be committed. The tool is compiled when it is first run.'
  static override examples = ['tpkg tool add just', 'tpkg tool add github.com/x/gen#1.2']
  static override args = {
    id: Args.string({ description: 'Crates, repositories or URLs of archives; a bare name is a crate' }),
  }
  static override flags = {
    package: value('NAME', 'Choose a member of its Cargo workspace', { char: 'p' }),
    features: FEATURE_FLAGS.features,
    'no-default-features': FEATURE_FLAGS['no-default-features'],
    offline: LOOKUP_FLAGS.offline,
  }

  protected readonly operation = 'toolAdd'
}
