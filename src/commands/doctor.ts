import { TpkgCommand } from './base'

export default class Doctor extends TpkgCommand {
  static override summary = 'Check the tools, the cache and the servers that tpkg uses here'
  static override description =
    'Each warning and problem comes with its remedy. The exit code is 65 if there is a problem.'
  static override examples = ['tpkg doctor', 'tpkg doctor --json']

  protected readonly operation = 'doctor'
}
