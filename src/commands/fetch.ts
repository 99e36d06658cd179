import { PACKAGES_ARG, TpkgCommand } from './base'
import { LOCK_FLAGS, PROJECT_FLAGS, values } from './flags'

export default class Fetch extends TpkgCommand {
  static override summary = 'Get all that later commands need, so that they work with --frozen'
  static override description = 'That covers every platform, the tests and the pinned tools. It completes the lock.'
  static override examples = ['tpkg fetch', 'tpkg fetch --locked']
  static override args = PACKAGES_ARG
  static override flags = {
    target: values('TRIPLE', 'For a Cargo package, fetch only what this target needs'),
    ...LOCK_FLAGS,
    ...PROJECT_FLAGS,
  }

  protected readonly operation = 'fetch'
}
