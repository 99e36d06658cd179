import { PACKAGES_ARG, TpkgCommand } from '../base'
import { CONFIGURATION_FLAGS, LOOKUP_FLAGS, PACKAGE_FLAGS } from '../flags'

export default class Permissions extends TpkgCommand {
  static override summary = 'List the dependencies that run code at build time, what they did, and what they may do'
  static override description =
    'A tpkg-permissions.toml in the workspace confines that code, as --confine and TPKG_CONFINE=1 do. It may then use the system, the toolchain and the files of the build, and whatever else the file grants.'
  static override examples = ['tpkg permissions', 'tpkg permissions --all-features --json']
  static override args = PACKAGES_ARG
  static override flags = { ...CONFIGURATION_FLAGS, ...LOOKUP_FLAGS, ...PACKAGE_FLAGS }

  protected readonly operation = 'permissions'
}
