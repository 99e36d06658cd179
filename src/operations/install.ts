import { TpkgError } from '../base/errors'
import { remembered } from '../base/memo'
import { SINCE } from '../cargo/settings/table'
import type { Context } from '../inputs/context'
import { configDirFor, idsToInstall } from '../packages/source-flags'
import { buildAndInstall } from '../pipeline/build'
import { installSeveral } from '../pipeline/install-several'
import type { InstallOptions } from '../pipeline/options'
import type { BuildResult } from '../pipeline/request'
import { withCache } from '../pipeline/session'
import { openProject } from '../plan/project'
import type { Session } from '../workcache/cache'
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

    const batches: InstallOptions[] = []
    for (const [configFrom, packages] of batchesOf(session, ids, options.asCargo ?? false)) {
      const profile = options.debug ? await debugProfile(session, { ...options, configFrom }) : options.profile
      batches.push({ ...options, packages, package: members, configFrom, profile })
    }
    if (options.asCargo) return { ...(await installSeveral(session, batches)), installed: [] }

    const total: InstallResult = { units: [], installed: [] }
    for (const batch of batches) {
      const { units, installed, timings } = await buildAndInstall(session, batch)
      total.units.push(...units)
      total.installed.push(...installed)
      if (timings) total.timings = timings
    }
    return total
  })
}

async function debugProfile(session: Session, options: InstallOptions): Promise<string> {
  const { version } = await (await openProject(session, options)).cargo()
  return version.minor >= SINCE.debugProfile ? 'debug' : 'dev'
}

/** The IDs that share a configuration are built together, unless each is to be installed `alone`, as Cargo does it. */
function batchesOf(context: Context, ids: string[], alone: boolean): [configFrom: string, ids: string[]][] {
  if (alone) return ids.map((id) => [configDirFor(context, id), [id]])
  const byConfig = new Map<string, string[]>(ids.length === 0 ? [[context.cwd, []]] : [])
  for (const id of ids) remembered(byConfig, configDirFor(context, id), () => []).push(id)
  return [...byConfig]
}
