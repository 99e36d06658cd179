import * as Args from '@oclif/core/args'
import { TpkgCommand } from './base'
import { COMPILE_FLAGS, LOOKUP_FLAGS, PACKAGE_FLAGS, toggle } from './flags'

export default class Add extends TpkgCommand {
  static override summary = 'Import packages into the package you are in'
  static override description =
    'Writes a directive at the top of lib.rs or main.rs, and locks it. A bare name is a package on the search path, or else a registry crate. In a Cargo package this is cargo add.'
  static override examples = ['tpkg add serde --features derive', 'tpkg add github.com/x/y#1.2']
  static override args = { id: Args.string({ description: 'Package IDs' }) }
  static override flags = {
    dev: toggle('Import it for the tests only'),
    features: PACKAGE_FLAGS.features,
    'no-default-features': PACKAGE_FLAGS['no-default-features'],
    confine: COMPILE_FLAGS.confine,
    offline: LOOKUP_FLAGS.offline,
  }
  protected readonly operation = 'add'
}
