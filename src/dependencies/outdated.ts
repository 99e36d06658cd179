/** Compares the locked versions with those that there are now. */
import { redact } from '../base/errors'
import { compareText, unique } from '../base/text'
import { gitTableOf, withoutCommit, type LockedCrate } from '../cargo/lock-file'
import { replacingDirectory } from '../cargo/vendored'
import { displayPath } from '../files/paths'
import { parseId } from '../packages/id'
import type { Located } from '../packages/located'
import type { Project } from '../plan/project'
import { GitSource } from '../sources/git'
import { compareVersions, highest, versionOfTag } from '../workspace/versions'
import type { Edge, GraphNode } from './graph'
import { newestVersions, resolvedAnew } from './registry-versions'
import { satisfies } from './requirements'
import { survey } from './survey'

export interface OutdatedDependency {
  id: string
  origin: 'git' | 'crate'
  /** Where two commits of a repository have one version, each has its own in brackets after that. */
  locked: string
  /** What `update` would take. */
  allowed: string
  /** The highest version in the registry, or among the tags, that is no pre-release unless all are. */
  newest: string
  /** The files and lines of the user's own imports of it. */
  places: string[]
}

export interface OutdatedResult {
  /** Those that have a newer version. */
  dependencies: OutdatedDependency[]
  /** How many were looked up. */
  checked: number
  /** The archives and installed libraries, which have no list of versions. */
  unchecked: string[]
}

type Versions = Pick<OutdatedDependency, 'id' | 'locked' | 'allowed' | 'newest'>

/** Without `all`, only what the user's own packages import counts. */
export async function findOutdated(project: Project, roots: Located[], all: boolean): Promise<OutdatedResult> {
  const { session } = project
  const cargo = await project.cargo()
  const git = new GitSource(session, false)
  const rows = new Map<string, OutdatedDependency>()
  const unchecked: string[] = []
  const wanted: { edge: Edge; isOwn: boolean; anew: LockedCrate[] }[] = []
  for (const root of roots) {
    const { graph, roots: surveyed } = await survey(project, [root], { lock: 'read' })
    const anew = surveyed[0] ? await resolvedAnew(cargo, surveyed[0]) : []
    for (const { origin, imports } of graph.nodes.filter((it) => !it.isCompiled && (all || it.origin === 'local')))
      wanted.push(...imports.map((edge) => ({ edge, isOwn: origin === 'local', anew })))
  }
  const crates = wanted.flatMap(({ edge: { to } }) =>
    to.origin === 'crate' && to.source ? { id: to.id, source: to.source } : [],
  )
  if (crates.length > 0) await warnOfOldViews(project)
  const newest = await newestVersions(cargo, crates)

  for (const { edge, isOwn, anew } of wanted) {
    const { to, place } = edge
    if (to.origin === 'archive' || to.isCompiled) unchecked.push(to.id)
    if (to.isCompiled || (to.origin !== 'crate' && to.origin !== 'git')) continue
    const versions = to.origin === 'git' ? await ofRepository(git, edge) : ofCrate(edge, anew, newest)
    if (!versions) continue
    const key = JSON.stringify(versions)
    const places = unique([...(rows.get(key)?.places ?? []), ...(isOwn && place ? [place] : [])])
    rows.set(key, { ...versions, origin: to.origin, places })
  }
  const dependencies = [...rows.values()].filter(
    ({ locked, allowed, newest: last }) => locked !== allowed || allowed !== last,
  )
  return {
    dependencies: dependencies.sort((a, b) => compareText(a.id, b.id)),
    checked: rows.size,
    unchecked: unique(unchecked),
  }
}

function ofCrate({ to, requirement }: Edge, anew: LockedCrate[], newest: Map<string, string>): Versions {
  const { id, version: locked, source } = to
  const fitting = anew.filter(
    (it) => it.name === id && it.source === source && satisfies(it.version, requirement ?? locked),
  )
  const allowed = highest(fitting, ({ version }) => version)?.version ?? locked
  return { id, locked, allowed, newest: later(allowed, newest.get(`${id} ${source}`)) }
}

/** Returns nothing for an import from one package of a repository to another. */
async function ofRepository(git: GitSource, edge: Edge): Promise<Versions | undefined> {
  const { to } = edge
  const table = gitTableOf(to.source ?? '')
  const id = table ? parseId(table.git) : edge.id
  const commit = commitOf(to)
  if (id?.form !== 'git' || commit === undefined) return undefined
  const name = table ? to.id : redact(id.id)
  const asked = table ? (table.tag ?? table.branch ?? table.rev) : id.version
  // Cargo also takes a reference such as a pull request's as a `rev`. That is taken to stay where it is.
  const now = await git.versions(id.candidates, table?.rev === undefined ? asked : commit)
  const then = now.commit === commit ? now : await git.versions(id.candidates, commit).catch(() => undefined)
  const tagged = now.tags.flatMap((tag) => versionOfTag(tag) ?? [])
  const stable = tagged.filter((version) => !version.includes('-'))
  const isSameVersion = then?.version === now.version && commit !== now.commit
  const shown = (version: string | undefined, at: string): string =>
    version === undefined ? at.slice(0, 8) : isSameVersion ? `${version} (${at.slice(0, 8)})` : version
  const allowed = shown(now.version, now.commit)
  const last = highest(stable.length > 0 ? stable : tagged, String)
  const isNewer = last !== undefined && (now.version === undefined || compareVersions(last, now.version) > 0)
  return { id: name, locked: shown(then?.version, commit), allowed, newest: isNewer ? last : allowed }
}

function commitOf({ source, located }: GraphNode): string | undefined {
  if (source) return source.slice(withoutCommit(source).length + 1)
  return located?.origin.type === 'git' ? located.origin.commit : undefined
}

function later(version: string, other = version): string {
  return compareVersions(other, version) > 0 ? other : version
}

/** With these settings Cargo does not ask the registry, and would find nothing newer. */
async function warnOfOldViews({ session, cargo }: Project): Promise<void> {
  const { config } = await cargo()
  const dir = replacingDirectory(await cargo(), 'crates-io')
  const isOffline = String(config.get('net', 'offline')) === 'true'
  const known = dir
    ? `\`${displayPath(session, dir)}\`, which replaces the registry`
    : isOffline && "Cargo's cache, since `net.offline` is set"
  if (known)
    session.emit({ type: 'warning', message: `the only versions of crates that are known are those in ${known}` })
}
