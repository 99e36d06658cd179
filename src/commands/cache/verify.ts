import { TpkgCommand } from '../base'

export default class CacheVerify extends TpkgCommand {
  static override summary = 'Hash the workcache again and drop what is damaged'
  static override examples = ['tpkg cache verify']

  protected readonly operation = 'cacheVerify'
}
