/** Gets all that plain packages need on any platform, into the caches or into `vendor/`. */
import { TpkgError } from '../base/errors'
import { remembered } from '../base/memo'
import { dependenciesFirst } from '../base/order'
import { runCargo, type Cargo } from '../cargo/client'
import { manifestsFor } from '../cargo/imports'
import { crateKey, lockPreferring, writtenLock, type LockedCrate } from '../cargo/lock-file'
import { askingForLocked } from '../cargo/registry'
import { inStandInWorkspace, type StandInWorkspace } from '../cargo/stand-in'
import { displayPath, isWithin } from '../files/paths'
import { basename, dirname, join } from '../os/path'
import { isFetched, revisionOf, type Located } from '../packages/located'
import { runBuild } from '../pipeline/build'
import { linkLabel } from '../plan/identity'
import type { Project } from '../plan/project'
import { findUnpacked, isUrl } from '../sources/archive'
import { prerequisites, type Unit } from '../unit/unit'
import { CRATES, TREES, type CrateCopy, type TreeCopy } from '../vendor/index-file'
import { writeVendor, type Wanted } from '../vendor/write'
import { shortName } from '../workspace/records'
import type { GraphNode } from './graph'
import type { ChosenCrates } from './plain-imports'
import { survey, type RootSurvey, type Survey } from './survey'

export type Dependency = Pick<GraphNode, 'id' | 'version' | 'origin'>

export async function fetchPlain(project: Project, roots: Located[]): Promise<Dependency[]> {
  const found = await surveyWithScripts(project, roots, 'complete')
  for (const surveyed of found.roots.filter((it) => it.kind === 'plain' && !it.isVendored))
    await inEachResolution(await project.cargo(), surveyed, () => ['fetch'])
  return fetchedIn(found)
}

/** `top` is the directory that gets the `vendor/`. */
export async function vendorPlain(
  project: Project,
  top: string,
  roots: Located[],
  force: boolean,
): Promise<Dependency[]> {
  const { session } = project
  const found = await surveyWithScripts(project, roots, 'refetch')
  const trees = new Map<string, Wanted<TreeCopy>>()
  const imported = found.roots.flatMap((it) => (it.kind === 'plain' ? it.imports : []))
  const installed = imported.flatMap(({ found: it }) => (it.type === 'installed' ? it.installed.record.id : []))
  for (const { id, isCompiled, located } of found.graph.nodes) {
    const outside = isCompiled
      ? installed.includes(id) && 'is only installed'
      : located && placeOutside(project, top, located)
    if (outside) session.emit({ type: 'warning', message: `\`${id}\` is not vendored, since it ${outside}` })
    if (!located || !isFetched(located) || (located.origin.type === 'archive' && !isUrl(located.origin.location)))
      continue
    const revision = revisionOf(located)
    const dir = `${TREES}/${linkLabel(shortName(located.scope.id)).replace(/^\./, '_')}-${revision.slice(0, 12)}`
    trees.set(dir, { dir, revision, top: findUnpacked(session, revision)?.top, from: located.anchor })
  }
  const crates = new Map<string, Wanted<CrateCopy>>()
  for (const surveyed of found.roots) {
    let to = ''
    const args = (): string[] => [
      'vendor',
      '--respect-source-config',
      '--versioned-dirs',
      (to = session.cache.scratch.next()),
    ]
    await inEachResolution(await project.cargo(), surveyed, args, ({ name, version, source }) => {
      const dir = `${CRATES}/${name}-${version}`
      if ((crates.get(dir)?.source ?? source) !== source)
        throw new TpkgError(
          'unsupported',
          `\`${name}\` ${version} comes from two sources, and only one can be vendored`,
          {
            hint: `\`tpkg update ${name}\` moves every package of the workspace to one`,
          },
        )
      crates.set(dir, { dir, name, version, source, from: join(to, basename(dir)) })
    })
  }
  await writeVendor(session, top, { tree: [...trees.values()], crate: [...crates.values()] }, force)
  return fetchedIn(found)
}

function placeOutside({ session }: Project, top: string, { origin }: Located): string | undefined {
  const path =
    origin.type === 'local' ? origin.path : origin.type === 'archive' && !isUrl(origin.location) && origin.location
  return path && !isWithin(path, top)
    ? `lies outside the project, in \`${displayPath(session, dirname(path))}\``
    : undefined
}

function fetchedIn({ graph }: Survey): Dependency[] {
  const fetched = graph.nodes.filter(({ origin, isCompiled }) => origin !== 'local' && !isCompiled)
  return fetched.map(({ id, version, origin }) => ({ id, version, origin }))
}

/** A package script chooses its package's crates, so what those import shows only once it has run. */
async function surveyWithScripts(project: Project, roots: Located[], lock: 'complete' | 'refetch'): Promise<Survey> {
  const first = await survey(project, roots, { lock })
  const packages = first.roots.filter((it) => it.kind === 'plain' && it.hasScript).map(({ root }) => root.dir)
  if (packages.length === 0) return first
  const { offline, locked, config, rustPathHack } = project.options
  const options = { offline, locked, config, rustPathHack, packages, allTargets: true }
  const request = {
    intent: 'build',
    planOnly: true,
    silent: true,
    keepPin: lock === 'refetch' ? () => true : undefined,
  } as const
  const session = { ...project.session, reader: project.session.reader.bystander() }
  const chosen: ChosenCrates = new Map()
  await runBuild(session, options, request, ({ targets, scheduler }) => {
    const tops = [...targets.map(({ unit }) => unit), ...scheduler.finished.keys()]
    for (const unit of dependenciesFirst<Unit>(tops, prerequisites))
      if (unit.type === 'compile' && !unit.cargoTarget && (unit.kind === 'lib' || unit.kind === 'bin'))
        remembered(chosen, unit.pkg.dir, () => []).push({ kind: unit.kind, source: unit.source })
  })
  return survey(project, roots, { lock, chosen })
}

/**
 * Runs a command of Cargo's on each of a plain root's resolutions, and calls `each` for the crates of each. A build resolves
 * only the imports that it has, and may then take a locked version that the whole does not. Such a one is asked for by itself.
 */
async function inEachResolution(
  cargo: Cargo,
  surveyed: RootSurvey,
  args: () => string[],
  each?: (crate: LockedCrate) => void,
): Promise<void> {
  const lock = await lockPreferring(surveyed.locked)
  const done = new Set<string>()
  const runOn = (manifests: StandInWorkspace): Promise<void> =>
    inStandInWorkspace(cargo, manifests, lock, async (standIn) => {
      const subject = `the crates of \`${surveyed.root.id}\``
      await runCargo(standIn.cargo, subject, [...args(), '--manifest-path', standIn.manifest], 'downloads', 'fetch')
      for (const crate of (await writtenLock(standIn.cargo, standIn.root)).crates) {
        done.add(crateKey(crate))
        each?.(crate)
      }
    })
  for (const { imports } of surveyed.kind === 'plain' ? surveyed.resolutions : []) await runOn(manifestsFor(imports))
  for (const crate of surveyed.locked)
    if (!done.has(crateKey(crate)) && !crate.source.startsWith('git+')) await runOn(askingForLocked(crate))
}
