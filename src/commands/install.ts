import { PACKAGES_ARG, TpkgCommand } from './base'
import { COMPILE_FLAGS, INSTALLABLE_FLAGS, REPLACE_FLAG, toggle, value, WORKSPACE_FLAGS } from './flags'

const source = { helpGroup: 'source' }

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
    path: value('DIR', 'Install the package in this directory', source),
    git: value('URL', 'Install from this repository; a name then chooses a member', source),
    branch: value('NAME', 'With --git, take this branch', source),
    tag: value('NAME', 'With --git, take this tag', source),
    rev: value('COMMIT', 'With --git, take this commit', source),
    version: value('VERSION', 'Install this version of the named registry crate', source),
    registry: value('NAME', "Install the named crates from this registry of Cargo's configuration", source),
    ...REPLACE_FLAG,
    ...WORKSPACE_FLAGS,
    ...COMPILE_FLAGS,
    ...INSTALLABLE_FLAGS,
  }

  protected readonly operation = 'install'
}
