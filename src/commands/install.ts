import { PACKAGES_ARG, TpkgCommand } from './base'
import { COMPILE_FLAGS, INSTALLABLE_FLAGS, REPLACE_FLAG, WORKSPACE_FLAGS, toggle } from './flags'

export default class Install extends TpkgCommand {
  static override summary = 'Fetch, build and install packages'
  static override description =
    'Builds optimised, and installs programs in bin/<triple>/ and libraries in lib/<triple>/. A Cargo package that has programs installs only those, unless --lib is given.'
  static override examples = [
    'tpkg install',
    'tpkg install github.com/x/y#1.2',
    'tpkg install crate:ripgrep --global',
    'tpkg install ./tool-1.0.tar.gz',
  ]
  static override args = PACKAGES_ARG
  static override flags = {
    debug: toggle('Build without optimisation'),
    ...REPLACE_FLAG,
    ...WORKSPACE_FLAGS,
    ...COMPILE_FLAGS,
    ...INSTALLABLE_FLAGS,
  }

  protected readonly operation = 'install'
}
