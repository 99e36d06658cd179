import { configDirFor, idsToInstall } from '../packages/source-flags'
import { buildAndInstall, type BuildResult } from '../pipeline/build'
import { installAsCargo } from '../pipeline/install-as-cargo'
import type { InstallOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import type { Context } from '../system/context'
import { TpkgError } from '../system/errors'
import { remembered } from '../system/memo'
import { checkWorkspaceOptions } from '../workspace/search-path'

export interface InstallResult extends BuildResult {
  installed: { id: string; version: string; workspace: string; files: string[] }[]
}

export function install(context: Context, options: InstallOptions): Promise<InstallResult> {
  return withCache(context, options, async (session) => {
    if (options.debug && (options.release || options.profile))
      throw new TpkgError('usage', '--debug excludes --release and --profile')
    checkWorkspaceOptions(options)
    const { ids, members = options.package } = idsToInstall(session.cwd, options.packages ?? [], options)
    const byConfig = new Map<string, string[]>(ids.length === 0 ? [[session.cwd, []]] : [])
    for (const id of ids) remembered(byConfig, configDirFor(session, id), () => []).push(id)

    const total: InstallResult = { units: [], installed: [] }
    for (const [configFrom, packages] of byConfig) {
      const own = {
        ...options,
        packages,
        package: members,
        configFrom,
        profile: options.debug ? 'dev' : options.profile,
      }
      const { units, installed, timings } = await (options.asCargo ? installAsCargo : buildAndInstall)(session, own)
      total.units.push(...units)
      total.installed.push(...installed)
      if (timings) total.timings = timings
    }
    return total
  })
}
