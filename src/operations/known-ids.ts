import { unique } from '../base/text'
import type { Context } from '../inputs/context'
import { join } from '../os/path'
import { Catalog } from '../packages/catalog'
import { installedIn } from '../workspace/records'
import { findWorkspaces } from '../workspace/search-path'

/** The IDs of the packages on the search path, as sources or installed, for completion. */
export async function knownIds(context: Context): Promise<string[]> {
  const { searchPath } = await findWorkspaces(context)
  const catalog = new Catalog(context.reader)
  const found = searchPath.flatMap((workspace) => [
    ...catalog.all({ dir: join(workspace, 'src'), id: '' }),
    ...installedIn(context, workspace),
  ])
  return unique(found.map(({ id }) => id)).sort()
}
