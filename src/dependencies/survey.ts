/** Works out all that some packages depend on. It compiles and runs nothing. */
import { TpkgError } from '../base/errors'
import { remembered } from '../base/memo'
import { compareText } from '../base/text'
import { isCargoFailure } from '../cargo/client'
import { platformFilter } from '../cargo/edges'
import { proxyName, type CargoImport, type ResolvedImports } from '../cargo/imports'
import { lockFileOf, parseCargoLock, parseLockEntries, writtenLockText, type LockedCrate } from '../cargo/lock-file'
import { packageIn, type Metadata } from '../cargo/model'
import { displayPath } from '../files/paths'
import { join } from '../os/path'
import { isFetched, keyOf, type Located } from '../packages/located'
import { outlineOf, wholeWorkspace } from '../plan/cargo/front-end'
import { resolveWithLock } from '../plan/cargo/imported'
import type { Import } from '../plan/plain/imports'
import { lockPathOf, openLock } from '../plan/plain/root-lock'
import type { Project } from '../plan/project'
import type { InstallRecord } from '../workspace/records'
import { MANIFEST } from '../workspace/shape'
import { declarationsIn } from './declarations'
import { DependencyGraph, type GraphNode } from './graph'
import { importsBelow, type ChosenCrates, type PlainImport } from './plain-imports'

export interface SurveyOptions {
  /** `read` fails if a lock is missing or out of date, `complete` mends that, and `refetch` also passes `vendor/` by. */
  lock: 'read' | 'complete' | 'refetch'
  /** The arguments with which Cargo leaves other platforms' crates out. The graph has those all the same. */
  filter?: string[]
  chosen?: ChosenCrates
}

/** The Cargo packages that plain ones import, as one resolution. For each of its imports, `uses` says who wrote it. */
export type Resolution = ResolvedImports & { uses: PlainImport[][] }

export type RootSurvey = { root: Located; locked: LockedCrate[] } & (
  | { kind: 'cargo'; metadata: Metadata }
  | { kind: 'plain'; imports: PlainImport[]; resolutions: Resolution[]; hasScript: boolean; isVendored: boolean }
)

export interface Survey {
  graph: DependencyGraph
  roots: RootSurvey[]
}

export async function survey(project: Project, roots: Located[], options: SurveyOptions): Promise<Survey> {
  const graph = new DependencyGraph()
  const filter = options.filter ?? platformFilter(await project.platforms())
  const surveys: RootSurvey[] = []
  for (const root of roots)
    surveys.push(
      await (root.kind === 'cargo' ? surveyCargo : surveyPlain)(project, graph, root, { ...options, filter }),
    )
  return { graph, roots: surveys }
}

type Settled = SurveyOptions & { filter: string[] }

async function surveyCargo(
  project: Project,
  graph: DependencyGraph,
  root: Located,
  options: Settled,
): Promise<RootSurvey> {
  const { session } = project
  const own = await project.cargo()
  const outline = await outlineOf(project, root)
  const lockFile = lockFileOf(own, outline.root)
  const isRead = options.lock === 'read'
  if (isRead && !session.reader.isFile(lockFile)) throw unusableLock(project, lockFile, 'is missing')
  const cargo = isRead ? { ...own, network: { ...own.network, locked: true } } : own
  const metadata = await wholeWorkspace(project, cargo, root.dir, outline.root, options.filter).catch(
    (error: unknown) => {
      const isStale = isRead && isCargoFailure(error) && (error as TpkgError).details.join().includes('--locked')
      throw isStale
        ? unusableLock(project, lockFile, `does not fit \`${displayPath(session, join(root.dir, MANIFEST))}\``)
        : error
    },
  )
  const text = writtenLockText(cargo, outline.root)
  const members = outline.members.map((id) => packageIn(outline, id))
  const declared = declarationsIn(
    session,
    Object.values(metadata.packages).filter(({ source }) => source === null),
  )
  for (const entry of await parseLockEntries(text)) {
    if (!entry.source && members.some(({ name, version }) => name === entry.name && version === entry.version))
      graph.tops.add(graph.addLocked(entry, 'local', declared))
  }
  return { kind: 'cargo', root, metadata, locked: (await parseCargoLock(text)).crates }
}

async function surveyPlain(
  project: Project,
  graph: DependencyGraph,
  root: Located,
  options: Settled,
): Promise<RootSurvey> {
  const isRead = options.lock === 'read'
  const lock = await openLock(project, root, {
    frozen: isRead || project.options.locked,
    keep: options.lock === 'refetch' ? () => true : undefined,
  })
  try {
    const { imports, hasScript } = await importsBelow(project, root, lock, options.chosen ?? new Map<never, never>())
    graph.tops.add(await plainNode(project, graph, root))
    const groups = new Map<string, Map<string, PlainImport[]>>()
    for (const use of imports) {
      const { importer, found, kind, group } = use
      if (found.type === 'cargo') {
        const requests = remembered(groups, group, () => new Map<string, PlainImport[]>())
        remembered(requests, JSON.stringify({ ...found.request, forHost: group !== '' }), () => []).push(use)
        continue
      }
      const to = await (found.type === 'plain'
        ? plainNode(project, graph, found.pkg)
        : installedNode(graph, found.installed.record))
      graph.link(await plainNode(project, graph, importer), {
        to,
        kind,
        place: placeOf(project, importer, found),
        id: found.id,
      })
    }
    const resolutions: Resolution[] = []
    for (const requests of groups.values()) {
      const sorted = [...requests].sort(([a], [b]) => compareText(a, b))
      const wanted = sorted.map(([key]) => JSON.parse(key) as CargoImport)
      const uses = sorted.map(([, it]) => it)
      const context = { cargo: await project.cargo(), platforms: await project.platforms() }
      const resolved = await resolveWithLock(
        context,
        root,
        lock,
        wanted,
        (i) => uses[i]?.[0]?.found.place ?? '',
        options.filter,
      )
      resolutions.push({ ...resolved, uses })
      await addResolution(project, graph, { ...resolved, uses })
    }
    await lock.save()
    return { kind: 'plain', root, imports, resolutions, hasScript, isVendored: !!lock.vendor, locked: lock.pins.crate }
  } catch (error) {
    if (!isRead || !(error instanceof TpkgError) || error.code !== 'locked') throw error
    const lacked = /does not hold (`[^`]*`)/.exec(error.message)?.[1]
    throw unusableLock(
      project,
      lockPathOf(project, root),
      lock.exists ? `does not hold ${lacked}` : 'is missing',
      root.file,
    )
  }
}

async function addResolution(
  project: Project,
  graph: DependencyGraph,
  { lock, metadata, uses }: Resolution,
): Promise<void> {
  const entries = await parseLockEntries(lock)
  const own = Object.values(metadata.packages).filter(({ source }) => source === null)
  for (const [i, written] of uses.entries()) {
    const [entry] = entries.find(({ name }) => name === proxyName(i))?.dependencies ?? []
    for (const { importer, found, kind } of written) {
      if (!entry || found.type !== 'cargo') continue
      const origin = found.pkg?.origin.type ?? 'local'
      const to = graph.addLocked(entry, origin, declarationsIn(project.session, origin === 'local' ? own : []))
      to.located ??= found.pkg
      const requirement = 'version' in found.request.from ? found.request.from.version : undefined
      graph.link(await plainNode(project, graph, importer), {
        to,
        kind,
        place: placeOf(project, importer, found),
        id: found.id,
        requirement,
      })
    }
  }
}

/** A fetched package's file is named from its own top, and not by its place in the cache. */
function placeOf({ session }: Project, importer: Located, { place }: Import): string {
  return isFetched(importer) ? place.replace(`${displayPath(session, importer.anchor)}/`, '') : place
}

async function plainNode({ locator }: Project, graph: DependencyGraph, pkg: Located): Promise<GraphNode> {
  const version = await locator.versionOf(pkg)
  return graph.node(`${keyOf(pkg)} ${pkg.id}`, { id: pkg.id, version, origin: pkg.origin.type, located: pkg })
}

function installedNode(graph: DependencyGraph, { id, version, ingredients }: InstallRecord): GraphNode {
  const key = `installed ${id} ${version}`
  return (
    graph.addIngredients(key, ingredients ?? []) ??
    graph.node(key, { id, version, origin: 'installed', isCompiled: true })
  )
}

function unusableLock({ session }: Project, path: string, problem: string, file?: string): TpkgError {
  const single = file && displayPath(session, file)
  const lock = single ? `the lock of \`${single}\`` : `\`${displayPath(session, path)}\``
  return new TpkgError('locked', `${lock} ${problem}, so the versions in use are not known`, {
    hint: `\`tpkg fetch${single ? ` ${single}` : ''}\` brings it up to date`,
  })
}
