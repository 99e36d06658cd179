import { PACKAGES_ARG, TpkgCommand } from './base'
import { PROJECT_FLAGS, toggle } from './flags'

export default class Outdated extends TpkgCommand {
  static override summary = 'Show the dependencies that have newer versions'
  static override description =
    'It gives the locked version, the one that tpkg update would take, and the newest. It changes nothing.'
  static override examples = ['tpkg outdated', 'tpkg outdated --all']
  static override args = PACKAGES_ARG
  static override flags = { all: toggle('Also look at what the dependencies depend on'), ...PROJECT_FLAGS }

  protected readonly operation = 'outdated'
}
