/** Plans the Cargo packages that plain ones import. */
import { TpkgError } from '../../base/errors'
import { compareText } from '../../base/text'
import { isCargoFailure, type Cargo } from '../../cargo/client'
import { platformFilter, withPlatformFilter } from '../../cargo/edges'
import { Features } from '../../cargo/features'
import type { Mode } from '../../cargo/graph'
import {
  explainFailure,
  failedImport,
  resolveImports,
  type CargoImport,
  type ResolvedImports,
} from '../../cargo/imports'
import { crateNameOf, hasProcMacro, packageIn, targetsOf } from '../../cargo/model'
import { finishGraph } from '../../cargo/unit-graph'
import type { Located } from '../../packages/located'
import type { Lock } from '../../packages/lock'
import type { CompileUnit } from '../../unit/unit'
import type { PlanContext } from '../context'
import { checkGraph } from '../checks/check-graph'
import { graphOf, toUnits } from './units'

/** One import of a Cargo package, by a crate that is compiled in a certain way. */
export interface CargoUse {
  request: CargoImport
  /** The package, if tpkg found or fetched it. */
  located?: Located
  mode: Mode
  unwind: boolean
  /** The file and line of the import. */
  place: string
}

export async function planCargoImports(
  context: PlanContext,
  root: Located,
  lock: Lock,
  uses: CargoUse[],
): Promise<Map<CargoUse, CompileUnit>> {
  if (uses.length === 0) return new Map()
  return withPlatformFilter(context.platforms, (filter) => planUses(context, root, lock, uses, filter))
}

async function planUses(
  context: PlanContext,
  root: Located,
  lock: Lock,
  uses: CargoUse[],
  filter: string[],
): Promise<Map<CargoUse, CompileUnit>> {
  const { platforms } = context
  const keys = [...new Set(uses.map(({ request }) => JSON.stringify(request)))].sort(compareText)
  const imports = keys.map((key) => JSON.parse(key) as CargoImport)
  const placeOf = (index: number): string =>
    uses.find(({ request }) => JSON.stringify(request) === keys[index])?.place ?? ''
  const { metadata, ids } = await resolveWithLock(context, root, lock, imports, placeOf, filter)

  const features = new Features(metadata, platforms, 'absent')
  const packages = uses.map(({ request, place }) => {
    const id = ids[keys.indexOf(JSON.stringify(request))]
    if (!id || targetsOf(packageIn(metadata, id), 'lib').length === 0)
      throw new TpkgError('import-not-found', `\`${request.name}\` has no library to import`, {
        details: [`--> ${place}`],
      })
    const pkg = packageIn(metadata, id)
    features.enable(pkg, request.forHost || hasProcMacro(pkg), [
      ...request.features,
      ...(request.defaultFeatures ? ['default'] : []),
    ])
    return pkg
  })
  const trees = uses.flatMap(({ located }) => located ?? [])
  const graph = graphOf(context, metadata, features, trees, undefined)
  const drafts = uses.flatMap(
    ({ request: { forHost }, mode, unwind }, i) =>
      (packages[i] && graph.library(packages[i], mode, { forHost, unwind })) ?? [],
  )
  const unitGraph = finishGraph(drafts, platforms, true)
  checkGraph(context, metadata, features, unitGraph.order)
  const units = toUnits(context, unitGraph, { home: root.anchor, trees })
  return new Map(unitGraph.roots.map((node, i) => [uses[i] as CargoUse, units.get(node) as CompileUnit]))
}

/** Resolves imports at the locked versions, and locks the rest. `placeOf` gives the file and line of each, for errors. */
export async function resolveWithLock(
  { cargo, platforms }: Pick<PlanContext, 'cargo' | 'platforms'>,
  root: Located,
  lock: Lock,
  imports: CargoImport[],
  placeOf: (index: number) => string,
  filter = platformFilter(platforms),
): Promise<ResolvedImports> {
  const known = await lock.cratesToPrefer()
  const resolve = (wanted: CargoImport[]): Promise<ResolvedImports> => {
    const ask = (it: Cargo): Promise<ResolvedImports> => resolveImports(it, filter, `\`${root.id}\``, wanted, known)
    return lock.vendor?.resolve(cargo, lock.pins.crate, ask) ?? ask(cargo)
  }
  // Code spells `-` as `_`, and the registry may have either. If the crate is locked, its spelling there is used.
  const spelled = imports.map((it) =>
    'version' in it.from
      ? { ...it, name: known.find(({ name }) => crateNameOf(name) === it.name)?.name ?? it.name }
      : it,
  )
  for (const first = new Map<number, TpkgError>(); ;) {
    try {
      const resolved = await resolve(spelled)
      lock.addCrates(resolved.locked)
      return resolved
    } catch (error) {
      if (!isCargoFailure(error)) throw error
      const index = failedImport(error as TpkgError)
      const failed = spelled[index]
      const isUnknown = (error as TpkgError).details.some((line) => line.includes('no matching package'))
      const explained = explainFailure(error as TpkgError, failed && placeOf(index))
      if (!failed?.name.includes('_') || !isUnknown || !('version' in failed.from))
        throw (isUnknown && first.get(index)) || explained
      first.set(index, explained)
      spelled[index] = { ...failed, name: failed.name.replaceAll('_', '-') }
    }
  }
}
