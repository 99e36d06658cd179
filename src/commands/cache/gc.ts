import { TpkgCommand } from '../base'
import { value } from '../flags'

export default class CacheGc extends TpkgCommand {
  static override summary = 'Trim the workcache'
  static override description = 'Drops what was used longest ago until the rest fits. It is safe beside running builds.'
  static override examples = ['tpkg cache gc', 'tpkg cache gc --max 500M']
  static override flags = { max: value('SIZE', 'The size to trim to; by default, TPKG_CACHE_MAX') }

  protected readonly operation = 'cacheGc'
}
