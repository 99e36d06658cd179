import { PACKAGES_ARG, TpkgCommand } from './base'
import { LOOKUP_FLAGS } from './flags'

export default class Export extends TpkgCommand {
  static override summary = 'Write Cargo manifests for a plain package or workspace'
  static override description =
    'Cargo then builds, tests and packages it at the locked versions. Nothing is overwritten, and whatever a manifest cannot say is named.'
  static override examples = ['tpkg export']
  static override args = PACKAGES_ARG
  static override flags = { offline: LOOKUP_FLAGS.offline }
  protected readonly operation = 'export'
}
