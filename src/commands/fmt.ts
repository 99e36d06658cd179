import { PACKAGES_ARG, TpkgCommand } from './base'
import { toggle } from './flags'

export default class Fmt extends TpkgCommand {
  static override summary = 'Format packages with rustfmt'
  static override description = 'Arguments after -- go to rustfmt. In a Cargo package this is cargo fmt.'
  static override examples = ['tpkg fmt', 'tpkg fmt --check']
  static override args = PACKAGES_ARG
  static override flags = { check: toggle('Change nothing, and fail if anything would change') }
  protected readonly operation = 'fmt'
}
