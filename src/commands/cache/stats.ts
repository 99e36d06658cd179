import { TpkgCommand } from '../base'

export default class CacheStats extends TpkgCommand {
  static override summary = "Show the workcache's size and hit rate"
  static override examples = ['tpkg cache stats']

  protected readonly operation = 'cacheStats'
}
