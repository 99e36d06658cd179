import { remembered } from '../base/memo'
import { dependenciesFirst } from '../base/order'
import { compareText, unique } from '../base/text'
import type { Context } from '../inputs/context'
import { runBuild } from '../pipeline/build'
import type { PackageOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import type { PlanOptions } from '../plan/project'
import { prerequisites, type Unit } from '../unit/unit'
import type { Origin } from '../workspace/records'

export interface TreeOptions extends PackageOptions, PlanOptions {}

export interface TreeNode {
  id: string
  version: string
  origin: Origin
  features: string[]
  /** Indexes into `packages`. */
  dependencies: number[]
  /** Those of its script. */
  buildDependencies: number[]
}

/** A graph and not a nesting, since most packages are reached in many ways. */
export interface TreeResult {
  /** A package is here once for each set of features that it is built with. */
  packages: TreeNode[]
  roots: number[]
}

/** Plans a build and shows it. Only package scripts are run, since they choose their packages' crates. */
export function tree(context: Context, options: TreeOptions): Promise<TreeResult> {
  return withCache(context, options, async (session) => {
    const request = { intent: 'build', planOnly: true, silent: true } as const
    const { value: targets } = await runBuild(
      session,
      { ...options, ignoreChecksums: true },
      request,
      (build) => build.targets,
    )
    const packages: TreeNode[] = []
    const indexes = new Map<string, number>()
    const indexOf = ({ pkg: { id, version, origin, identity }, features }: Unit): number =>
      remembered(
        indexes,
        `${identity} ${features.join()}`,
        () => packages.push({ id, version, origin, features, dependencies: [], buildDependencies: [] }) - 1,
      )
    const roots = unique(targets.map(({ unit }) => indexOf(unit)))

    for (const unit of dependenciesFirst<Unit>(
      targets.map((target) => target.unit),
      prerequisites,
    )) {
      const own = indexOf(unit)
      const node = packages[own] as TreeNode
      const imported = unit.deps.filter(({ name }) => name !== undefined).map((dep) => indexOf(dep.unit))
      const list = unit.kind === 'script' ? 'buildDependencies' : 'dependencies'
      node[list] = unique([...node[list], ...imported.filter((index) => index !== own)])
      node[list].sort((a, b) => compareText(packages[a]?.id ?? '', packages[b]?.id ?? ''))
    }
    return { packages, roots }
  })
}
