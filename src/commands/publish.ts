import { PACKAGES_ARG, TpkgCommand } from './base'
import { FEATURE_FLAGS, LOCK_FLAGS, PACKAGE_FLAGS, PROJECT_FLAGS, toggle, value } from './flags'

export default class Publish extends TpkgCommand {
  static override summary = 'Send packages to a registry'
  static override description =
    'A plain package goes with the manifest that export would write and the version of its tag, and nothing is left in its sources. Cargo packs, builds and sends it, with the token that cargo login stored.'
  static override examples = ['tpkg publish --dry-run', 'tpkg publish util --registry team']
  static override args = PACKAGES_ARG
  static override flags = {
    'dry-run': toggle('Pack and build it, and send nothing'),
    registry: value('NAME', "Send it to this registry of Cargo's configuration"),
    'allow-dirty': toggle('Send files that differ from the tag'),
    'no-verify': toggle('Do not build what was packed'),
    ...LOCK_FLAGS,
    ...PROJECT_FLAGS,
    package: PACKAGE_FLAGS.package,
    workspace: PACKAGE_FLAGS.workspace,
    exclude: PACKAGE_FLAGS.exclude,
    ...FEATURE_FLAGS,
  }

  protected readonly operation = 'publish'
}
