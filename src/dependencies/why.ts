/** Finds every way from the user's packages to a dependency. */
import { TpkgError } from '../base/errors'
import { dependenciesFirst } from '../base/order'
import { compareText, didYouMean } from '../base/text'
import { withPlatformFilter } from '../cargo/edges'
import { crateNameOf } from '../cargo/model'
import { parseId } from '../packages/id'
import type { Located } from '../packages/located'
import type { Project } from '../plan/project'
import { shortName } from '../workspace/records'
import { FeatureCauses, type FeatureCause } from './features'
import type { GraphNode, ImportKind } from './graph'
import { survey } from './survey'

export interface WhyPackage extends Pick<GraphNode, 'id' | 'version' | 'origin'> {
  importers: {
    /** An index into `packages`. */
    package: number
    /** The file and line. It and `kind` are `null` in a fetched Cargo package. */
    place: string | null
    kind: ImportKind | null
    /** False if only another platform, or a feature that is off, has this import. */
    isOn: boolean
  }[]
}

/** A graph and not a list of ways, since a package may be reached in thousands. */
export interface WhyResult {
  /** The packages that the name means, and all that lead to them. */
  packages: WhyPackage[]
  matches: { package: number; features: { name: string; causes: FeatureCause[] }[] }[]
}

export async function explain(project: Project, roots: Located[], name: string): Promise<WhyResult> {
  const isMeant = meaningOf(name)
  const { graph, causes } = await withPlatformFilter(await project.platforms(), async (filter) => {
    const found = await survey(project, roots, { lock: 'complete', filter })
    return { graph: found.graph, causes: await FeatureCauses.of(project, found) }
  })
  const nodes = dependenciesFirst(graph.tops, ({ imports }) => imports.map(({ to }) => to))
  const matches = nodes.filter(isMeant).sort(byName)
  if (matches.length === 0) {
    const names = nodes.flatMap(({ id }) => [id, shortName(id)])
    throw new TpkgError('package-not-found', `nothing here depends on \`${name}\``, {
      hint: `${didYouMean(name, names)}\`tpkg tree\` shows the dependencies`,
    })
  }
  const importersOf = (node: GraphNode): GraphNode[] =>
    nodes.filter(({ imports }) => imports.some(({ to }) => to === node)).sort(byName)
  const reached = dependenciesFirst(matches, importersOf).reverse()
  const packages = reached.map((node): WhyPackage => ({
    id: node.id,
    version: node.version,
    origin: node.origin,
    importers: importersOf(node).flatMap((importer) =>
      importer.imports
        .filter(({ to }) => to === node)
        .map(({ place = null, kind = null }) => ({
          package: reached.indexOf(importer),
          place,
          kind,
          isOn: !importer.isCrate || (causes.imports.get(importer)?.has(node) ?? false),
        })),
    ),
  }))
  const featuresOf = (node: GraphNode): WhyResult['matches'][number]['features'] =>
    [...(causes.features.get(node) ?? [])]
      .sort(([a], [b]) => compareText(a, b))
      .map(([it, all]) => ({ name: it, causes: all }))
  return { packages, matches: matches.map((node) => ({ package: reached.indexOf(node), features: featuresOf(node) })) }
}

/** A name is an ID, its last part, or a crate's name in either spelling, with the start of a version if wanted. */
function meaningOf(text: string): (node: GraphNode) => boolean {
  const id = parseId(text)
  const name = crateNameOf(id.form === 'crate' ? id.name : 'id' in id ? id.id : text)
  const version = id.version?.replace(/^v/, '')
  return (node) =>
    [node.id, shortName(node.id), node.located?.id ?? node.id].map(crateNameOf).includes(name) &&
    (version === undefined || `${node.version.replace(/\+.*/, '')}.`.startsWith(`${version}.`))
}

function byName(a: GraphNode, b: GraphNode): number {
  return compareText(a.id, b.id) || compareText(a.version, b.version)
}
