/** `why`, `outdated` and `search`, which tell about dependencies. Their code is loaded only when they run. */
import { TpkgError } from '../base/errors'
import type { FeatureOptions } from '../cargo/features'
import type { OutdatedResult } from '../dependencies/outdated'
import type { SearchHit } from '../dependencies/search'
import type { WhyResult } from '../dependencies/why'
import type { Context } from '../inputs/context'
import type { CommonOptions, PackageOptions } from '../pipeline/options'
import { withCache, withOwnPackages } from '../pipeline/session'
import { openProject, type LookupOptions, type PlanOptions } from '../plan/project'

export type ProjectOptions = Pick<LookupOptions, 'manifestPath' | 'config' | 'rustPathHack'>
export type LockOptions = Pick<LookupOptions, 'offline' | 'locked' | 'frozen'>

export interface WhyOptions
  extends PackageOptions, ProjectOptions, LockOptions, FeatureOptions, Pick<PlanOptions, 'target' | 'targets'> {
  /** The dependency: an ID or a name, with `@version` if wanted. */
  name?: string
}

export function why(context: Context, options: WhyOptions): Promise<WhyResult> {
  const { name } = options
  if (name === undefined) throw new TpkgError('usage', 'name a dependency', { hint: '`tpkg tree` shows them' })
  return withOwnPackages(context, options, async (project, roots) =>
    (await import('../dependencies/why')).explain(project, roots, name),
  )
}

export interface OutdatedOptions extends PackageOptions, ProjectOptions {
  /** Also look at what the dependencies depend on. */
  all?: boolean
}

export function outdated(context: Context, { all = false, ...options }: OutdatedOptions): Promise<OutdatedResult> {
  return withOwnPackages(context, options, async (project, roots) =>
    (await import('../dependencies/outdated')).findOutdated(project, roots, all),
  )
}

export interface SearchOptions extends CommonOptions, Pick<LookupOptions, 'offline' | 'registry' | 'config'> {
  words?: string[]
  /** How many crates the registry is asked for. Default: 10. */
  limit?: number
}

export interface SearchResult {
  /** Those of the search path come first. */
  packages: SearchHit[]
}

export function search(context: Context, options: SearchOptions): Promise<SearchResult> {
  const { limit = 10, registry } = options
  const words = (options.words ?? []).flatMap((it) => it.split(/\s+/)).filter(Boolean)
  if (words.length === 0) throw new TpkgError('usage', 'give a word to search for')
  if (!Number.isInteger(limit) || limit < 1 || limit > 100)
    throw new TpkgError('usage', '--limit takes a number from 1 to 100')
  return withCache(context, options, async (session) => {
    const { searchLocally, searchRegistry } = await import('../dependencies/search')
    const project = await openProject(session, options)
    const crates = await searchRegistry(await project.cargo(), words, limit, registry)
    if (registry && crates.length > 0)
      session.emit({ type: 'hint', message: `\`tpkg install\` takes these crates with \`--registry ${registry}\`` })
    return { packages: [...(await searchLocally(project, words)), ...crates] }
  })
}
