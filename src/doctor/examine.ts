/** Runs every check. A failed check skips only those that depend on it. */
import type { Context } from '../inputs/context'
import { checkCache, checkObservation } from './cache'
import { skipped, type Finding, type FindingName, type CheckResult } from './finding'
import { checkBinding, checkNode } from './node'
import { checkPath } from './path'
import { checkEngine, checkRemoteCache } from './remotes'
import { checkCargo, checkCc, checkGit, checkRustc } from './tools'
import { checkBuild } from './trial-build'

export async function examine(context: Context): Promise<Finding[]> {
  const sqlite = await checkBinding(context)
  const { result: rustc, toolchain } = await checkRustc(context)
  const hasBinding = sqlite.status === 'ok'
  const cache = hasBinding ? await checkCache(context) : skipped("not checked, for lack of SQLite's binding")
  const [cargo, cc, git, observation, remoteCache, engine] = await Promise.all([
    checkCargo(context, toolchain),
    checkCc(context),
    checkGit(context),
    hasBinding && toolchain
      ? checkObservation(context, toolchain)
      : skipped(`not checked, for lack of ${hasBinding ? 'rustc' : "SQLite's binding"}`),
    checkRemoteCache(context),
    checkEngine(context),
  ])
  const canBuild = hasBinding && rustc.status === 'ok' && cc.status !== 'problem'
  const build = canBuild ? await checkBuild(context) : skipped('not checked, because of the problems above')
  const results: Record<FindingName, CheckResult> = {
    ...{ node: checkNode(), sqlite, rustc, cargo, cc, git, build, cache, observation },
    ...{ 'remote-cache': remoteCache, engine, path: checkPath(context) },
  }
  return Object.entries(results).map(([name, result]) => ({ name: name as FindingName, ...result }))
}
