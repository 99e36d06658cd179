import { PACKAGES_ARG, TpkgCommand } from './base'
import { COMPILE_FLAGS, TARGET_FLAGS, toggle, WATCH_FLAG } from './flags'

export default class Check extends TpkgCommand {
  static override summary = 'Type-check packages without generating code'
  static override examples = ['tpkg check', 'tpkg check --clippy', 'tpkg check --message-format json']
  static override args = PACKAGES_ARG
  static override flags = {
    clippy: toggle('Lint the named packages with Clippy'),
    ...WATCH_FLAG,

    ...COMPILE_FLAGS,
    ...TARGET_FLAGS,
  }

  protected readonly operation = 'check'
}
