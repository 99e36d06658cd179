/** Plans the Cargo packages that plain ones import. */
import { Features } from '../../cargo/features'
import { Graph, type Mode } from '../../cargo/graph'
import { resolveImports, type CargoImport } from '../../cargo/imports'
import { hasProcMacro, packageIn } from '../../cargo/model'
import { finishGraph } from '../../cargo/unit-graph'
import type { Located } from '../../packages/located'
import type { Lock } from '../../packages/lock'
import { TpkgError } from '../../system/errors'
import { compareText } from '../../system/text'
import type { CompileUnit } from '../../unit/unit'
import type { PlanContext } from '../context'
import { profilesFor } from '../project'
import { toUnits, treeOf } from './units'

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
  const { cargo, platforms, project, intent } = context
  const keys = [...new Set(uses.map(({ request }) => JSON.stringify(request)))].sort(compareText)
  const imports = keys.map((key) => JSON.parse(key) as CargoImport)
  const { metadata, ids, added } = await resolveImports(cargo, platforms, `\`${root.id}\``, imports, lock.pins.crate)
  lock.addCrates(added)

  const features = new Features(metadata, platforms, new Set())
  const packages = uses.map(({ request, place }) => {
    const id = ids[keys.indexOf(JSON.stringify(request))]
    if (!id)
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
  const profiles = profilesFor(cargo.config, project.options, intent, undefined)
  const graph = new Graph(
    metadata,
    platforms,
    features,
    profiles,
    cargo.config,
    (pkg) => pkg.source === null && !treeOf(pkg, trees),
  )
  const drafts = uses.flatMap(
    ({ request: { forHost }, mode, unwind }, i) =>
      (packages[i] && graph.library(packages[i], mode, { forHost, unwind })) ?? [],
  )
  const unitGraph = finishGraph(drafts, platforms)
  const units = toUnits(context, unitGraph, { home: root.anchor, trees })
  return new Map(unitGraph.roots.map((node, i) => [uses[i] as CargoUse, units.get(node) as CompileUnit]))
}
