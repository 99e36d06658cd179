/** The packages that a project depends on, for every platform, target and `cfg`, and who imports each. */
import { remembered } from '../base/memo'
import type { LockEntry } from '../cargo/lock-file'
import type { PackageId } from '../packages/id'
import type { Located } from '../packages/located'
import type { Ingredient } from '../workspace/records'

/** `dev` is for tests, examples and benchmarks alone, and `build` for a script. */
export type ImportKind = 'normal' | 'dev' | 'build'

export interface GraphNode extends Omit<Ingredient, 'dependencies'> {
  /** A Cargo package's source, as its lock has that. */
  source?: string
  /** Set if tpkg found or fetched it, and Cargo did not. */
  located?: Located
  /** It is an installed library, or went into one. Nothing has to be fetched for it. */
  isCompiled?: boolean
  imports: Edge[]
}

/** A lock says nothing of an import but `to`. The rest is known for plain packages, and for the members of a Cargo workspace. */
export interface Edge {
  to: GraphNode
  /** The file and line. */
  place?: string
  kind?: ImportKind
  /** The versions that are asked of a registry. */
  requirement?: string
  /** What a directive names. */
  id?: PackageId
}

/** One package on the way to a dependency, and the file and line at which it imports the next. */
export interface Step {
  id: string
  version: string
  place: string | null
}

export class DependencyGraph {
  /** The user's own packages that the command is for. */
  readonly tops = new Set<GraphNode>()
  private readonly byKey = new Map<string, GraphNode>()

  get nodes(): GraphNode[] {
    return [...this.byKey.values()]
  }

  node(key: string, facts: Omit<GraphNode, 'imports'>): GraphNode {
    return remembered(this.byKey, key, () => ({ ...facts, imports: [] }))
  }

  /** `origin` counts for a package at a path. */
  crate(
    { name, version, source }: { name: string; version: string; source?: string | null },
    origin: GraphNode['origin'] = 'local',
  ): GraphNode {
    const from = !source ? origin : source.startsWith('git+') ? 'git' : 'crate'
    const facts = { id: name, version, origin: from, isCrate: true, source: source ?? undefined }
    return this.node(`${name} ${version} ${source ?? ''}`, facts)
  }

  link(from: GraphNode, edge: Edge): void {
    if (from !== edge.to && !from.imports.some(({ to, place }) => to === edge.to && place === edge.place))
      from.imports.push(edge)
  }

  /** Adds a package of a `Cargo.lock` and all below it. `declared` tells how one asks for another, where that is known. */
  addLocked(
    top: LockEntry,
    origin: GraphNode['origin'],
    declared: (from: LockEntry, to: LockEntry) => Omit<Edge, 'to'>[],
  ): GraphNode {
    const reached = new Set([top])
    for (const entry of reached) {
      for (const dependency of entry.dependencies) {
        const edges = declared(entry, dependency)
        for (const edge of edges.length > 0 ? edges : [{}])
          this.link(this.crate(entry, origin), { ...edge, to: this.crate(dependency, origin) })
        reached.add(dependency)
      }
    }
    return this.crate(top, origin)
  }

  /** Adds what an install record lists, and returns its own package. */
  addIngredients(key: string, ingredients: Ingredient[]): GraphNode | undefined {
    const nodes = ingredients.map((facts, i) => this.node(`${key} ${i}`, { ...facts, isCompiled: true }))
    for (const [i, node] of nodes.entries())
      for (const to of ingredients[i]?.dependencies.flatMap((at) => nodes[at] ?? []) ?? []) this.link(node, { to })
    return nodes[0]
  }

  /** The shortest way from one of the tops to a package, which is its last step. It is empty if there is none. */
  wayTo(goal: GraphNode): Step[] {
    const ways = new Map([...this.tops].map((top): [GraphNode, Step[]] => [top, []]))
    for (const [{ id, version, imports }, way] of ways)
      for (const { to, place = null } of imports) if (!ways.has(to)) ways.set(to, [...way, { id, version, place }])
    const way = ways.get(goal)
    return way ? [...way, { id: goal.id, version: goal.version, place: null }] : []
  }
}
