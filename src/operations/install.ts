import { buildAndInstall, type BuildResult } from '../pipeline/build'
import type { InstallOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import type { Context } from '../system/context'
import { TpkgError } from '../system/errors'
import { checkWorkspaceOptions } from '../workspace/search-path'

export interface InstallResult extends BuildResult {
  installed: { id: string; version: string; workspace: string; files: string[] }[]
}

export function install(context: Context, options: InstallOptions): Promise<InstallResult> {
  return withCache(context, options, (session) => {
    if (options.debug && (options.release || options.profile))
      throw new TpkgError('usage', '--debug excludes --release and --profile')
    checkWorkspaceOptions(options)
    return buildAndInstall(session, options.debug ? { ...options, profile: 'dev' } : options)
  })
}
