import { described, workspacesFor, type PackagesResult } from '../install/lookup'
import type { CommonOptions } from '../pipeline/options'
import type { Context } from '../system/context'
import { installedIn } from '../workspace/records'
import type { WorkspaceOptions } from '../workspace/search-path'

export interface ListOptions extends CommonOptions, WorkspaceOptions {}

export async function list(context: Context, options: ListOptions): Promise<PackagesResult> {
  const workspaces = await workspacesFor(context, options)
  return {
    packages: workspaces.flatMap((workspace) => installedIn(context, workspace).map((it) => described(workspace, it))),
  }
}
