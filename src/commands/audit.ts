import { PACKAGES_ARG, TpkgCommand } from './base'
import { LOOKUP_FLAGS, PROJECT_FLAGS, value, values, WORKSPACE_FLAGS } from './flags'

export default class Audit extends TpkgCommand {
  static override summary = "Check locked crates against RustSec's advisories"
  static override description =
    'It exits with 1 if it finds a vulnerability. With --global or --root it checks the programs that are installed there.'
  static override examples = [
    'tpkg audit',
    'tpkg audit --global',
    'tpkg audit --db ~/advisory-db --ignore RUSTSEC-2020-0071',
  ]
  static override args = PACKAGES_ARG
  static override flags = {
    db: value('DIR', 'Read the advisories from this directory'),
    ignore: values('ID', 'Do not count this advisory'),
    ...WORKSPACE_FLAGS,
    offline: LOOKUP_FLAGS.offline,
    frozen: LOOKUP_FLAGS.frozen,
    ...PROJECT_FLAGS,
  }

  protected readonly operation = 'audit'
}
