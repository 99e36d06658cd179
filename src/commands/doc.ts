import { PACKAGES_ARG, TpkgCommand } from './base'
import { COMPILE_FLAGS, INSTALLABLE_FLAGS, toggle } from './flags'

export default class Doc extends TpkgCommand {
  static override summary = 'Document packages and their dependencies into build/<triple>/doc'
  static override examples = ['tpkg doc', 'tpkg doc greeting']
  static override args = PACKAGES_ARG
  static override flags = {
    'document-private-items': toggle('Include private items'),
    'no-deps': toggle('Leave the dependencies undocumented'),
    open: toggle('Open the pages in a browser'),
    ...COMPILE_FLAGS,
    ...INSTALLABLE_FLAGS,
  }

  protected readonly operation = 'doc'
}
