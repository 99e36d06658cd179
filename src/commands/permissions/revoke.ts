import PermissionsAllow from './allow'

export default class PermissionsRevoke extends PermissionsAllow {
  static override summary = "Take rights away from a package, or all of the package's if none is named"
  static override description = 'The file stays, and builds stay confined.'
  static override examples = ['tpkg permissions revoke sqlx-macros network']

  protected override readonly operation = 'permissionsRevoke'
}
