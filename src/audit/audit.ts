/** Checks locked crates, and those that went into installed programs, against advisories. */
import { TpkgError } from '../base/errors'
import { isTexts } from '../base/shapes'
import { compareText } from '../base/text'
import { cargoHome } from '../cargo/config'
import type { LockedCrate } from '../cargo/lock-file'
import { DependencyGraph, type GraphNode, type Step } from '../dependencies/graph'
import { survey, type RootSurvey } from '../dependencies/survey'
import { ancestors, displayPath } from '../files/paths'
import type { Context } from '../inputs/context'
import { readToml, tableAt } from '../inputs/toml'
import { join } from '../os/path'
import type { Located } from '../packages/located'
import type { Project } from '../plan/project'
import type { InstallRecord } from '../workspace/records'
import { compareVersions } from '../workspace/versions'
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
    for (const crate of surveyed.flatMap((it) => (mayBuildAll(graph, it) ? it.locked : []))) graph.crate(crate)
    graphs.push(graph)
  }
  return { graphs, unchecked: graphs.flatMap(installedLibrariesIn) }
}

/**
 * Whether a build may use locked crates that no import leads to. A script may generate an import, and a build of only some
 * imports takes the highest locked version that fits those. Otherwise such crates are only left over.
 */
function mayBuildAll({ nodes }: DependencyGraph, surveyed: RootSurvey): boolean {
  if (surveyed.kind === 'cargo' || surveyed.hasScript) return true
  const isUsed = ({ name, version }: LockedCrate): boolean =>
    nodes.some((it) => it.id === name && it.version === version)
  const outranks = ({ name, version }: LockedCrate): boolean =>
    nodes.some((it) => it.id === name && compareVersions(version, it.version) > 0)
  return surveyed.locked.some((crate) => !isUsed(crate) && outranks(crate))
}

export function installedSubjects(records: InstallRecord[]): Subjects {
  const subjects: Subjects = { graphs: [], unchecked: [] }
  for (const { id, version, ingredients } of records.filter(({ programs }) => programs.length > 0)) {
    if (!ingredients) {
      subjects.unchecked.push({ id, version, reason: 'its record is from an earlier tpkg; install it again' })
      continue
    }
    const graph = new DependencyGraph()
    const top = graph.addIngredients(id, ingredients)
    if (top) graph.tops.add(top)
    subjects.graphs.push(graph)
    subjects.unchecked.push(...installedLibrariesIn(graph))
  }
  return subjects
}

function installedLibrariesIn({ nodes }: DependencyGraph): Unchecked[] {
  const reason = 'it is an installed library whose record does not say; install it again, by its own ID'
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
