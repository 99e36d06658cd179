import { PACKAGES_ARG, TpkgCommand } from './base'
import { COMPILE_FLAGS, TARGET_FLAGS, toggle, WATCH_FLAG } from './flags'

export default class Clippy extends TpkgCommand {
  static override summary = 'Lint packages with Clippy'
  static override description =
    'Also lints the members of a Cargo workspace that they depend on. Arguments after -- go to Clippy.'
  static override examples = ['tpkg clippy', 'tpkg clippy --all-targets -- -D warnings']
  static override args = PACKAGES_ARG
  static override flags = {
    'no-deps': toggle('Lint the named packages only'),
    ...WATCH_FLAG,
    ...COMPILE_FLAGS,
    ...TARGET_FLAGS,
  }
  protected readonly operation = 'clippy'
}
