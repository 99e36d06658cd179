import * as Args from '@oclif/core/args'
import type { Call } from '../../invocation/perform'
import type { OperationName } from '../../operations/all'
import { TpkgCommand } from '../base'

export default class PermissionsAllow extends TpkgCommand {
  static override summary = 'Grant rights to what a package runs at build time'
  static override description = 'It writes tpkg-permissions.toml, which is meant to be committed.'
  static override examples = [
    'tpkg permissions allow sqlx-macros network env:DATABASE_URL',
    "tpkg permissions allow '*' read:~/sdk",
  ]
  static override args = {
    name: Args.string({ description: 'A package, as tpkg permissions lists it, or * for all' }),
    right: Args.string({ description: 'network, read:PATH, write:PATH or env:NAME; one or more' }),
  }

  protected readonly operation: OperationName = 'permissionsAllow'

  protected override words([name, ...rights]: string[]): Call['options'] {
    return { name, rights }
  }
}
