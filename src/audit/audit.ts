/** Checks locked crates, and those that went into installed programs, against advisories. */
import { join } from 'node:path'
import { TpkgError } from '../base/errors'
import { isTexts } from '../base/shapes'
import { compareText } from '../base/text'
import { cargoHome } from '../cargo/config'
import { DependencyGraph, type GraphNode, type Step } from '../dependencies/graph'
import { survey } from '../dependencies/survey'
import { ancestors, displayPath } from '../files/paths'
import type { Context } from '../inputs/context'
import { readToml, tableAt } from '../inputs/toml'
import type { Located } from '../packages/located'
import type { Project } from '../plan/project'
import type { InstallRecord } from '../workspace/records'
import type { Advisory, Entry } from './advisory'

export interface AuditFinding extends Pick<GraphNode, 'id' | 'version' | 'origin'> {
  advisory: Advisory
  /** The shortest way to it. It is empty for a crate that is locked and that no import leads to. */
  way: Step[]
}

export interface Unchecked {
  id: string
  version: string
  reason: string
}

/** The graphs to check, and what is known to be missing from them. */
export interface Subjects {
  graphs: DependencyGraph[]
  unchecked: Unchecked[]
}

export async function lockedSubjects(project: Project, roots: Located[]): Promise<Subjects> {
  const graphs: DependencyGraph[] = []
  for (const root of roots) {
    const { graph, roots: surveyed } = await survey(project, [root], { lock: 'read' })
    // A lock also holds what only the crates that a script chooses import.
    for (const crate of surveyed.flatMap(({ locked }) => locked)) graph.crate(crate)
    graphs.push(graph)
  }
  return { graphs, unchecked: graphs.flatMap(installedLibrariesIn) }
}

export function installedSubjects(records: InstallRecord[]): Subjects {
  const subjects: Subjects = { graphs: [], unchecked: [] }
  for (const { id, version, ingredients } of records.filter(({ programs }) => programs.length > 0)) {
    if (!ingredients) {
      subjects.unchecked.push({ id, version, reason: 'its record is from an earlier tpkg; install it again' })
      continue
    }
    const graph = new DependencyGraph()
    const nodes = ingredients.map((facts, i) => graph.node(String(i), facts))
    for (const [i, node] of nodes.entries())
      for (const to of ingredients[i]?.dependencies.flatMap((at) => nodes[at] ?? []) ?? []) graph.link(node, { to })
    if (nodes[0]) graph.tops.add(nodes[0])
    subjects.graphs.push(graph)
    subjects.unchecked.push(...installedLibrariesIn(graph))
  }
  return subjects
}

function installedLibrariesIn({ nodes }: DependencyGraph): Unchecked[] {
  const reason = 'it is imported as an installed library, and what went into that is not recorded'
  return nodes.filter(({ origin }) => origin === 'installed').map(({ id, version }) => ({ id, version, reason }))
}

/** A crate from a repository or another registry counts by its name and version too, since it may be a fork or a mirror's. */
export function check(graphs: DependencyGraph[], entries: Entry[]): { findings: AuditFinding[]; checked: number } {
  const findings = new Map<string, AuditFinding>()
  const checked = new Set<string>()
  for (const graph of graphs) {
    for (const node of graph.nodes.filter(({ isCrate, origin }) => isCrate && origin !== 'local')) {
      const { id, version, origin } = node
      checked.add(`${id} ${version}`)
      for (const { advisory } of entries.filter((it) => it.advisory.package === id && it.affects(version))) {
        const way = graph.wayTo(node)
        findings.set([advisory.id, version, way[0]?.id, way[0]?.version].join(' '), {
          id,
          version,
          origin,
          advisory,
          way,
        })
      }
    }
  }
  return { findings: [...findings].sort(([a], [b]) => compareText(a, b)).map(([, it]) => it), checked: checked.size }
}

/** The advisories that the nearest `.cargo/audit.toml`, which is cargo-audit's file, says to ignore. */
export async function ignoredByFile(context: Context, from: string): Promise<string[]> {
  const files = [...ancestors(from).map((dir) => join(dir, '.cargo')), cargoHome(context)].map((dir) =>
    join(dir, 'audit.toml'),
  )
  const file = files.find((path) => context.reader.isFile(path))
  if (file === undefined) return []
  const { ignore = [] } = tableAt(await readToml(context, file), 'advisories')
  if (isTexts(ignore)) return ignore
  throw new TpkgError('invalid-file', `\`advisories.ignore\` in \`${displayPath(context, file)}\` is not a list of IDs`)
}
