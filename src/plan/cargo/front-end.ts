/** The front end for Cargo packages. */
import { join } from 'node:path'
import { isCargoFailure } from '../../cargo/client'
import { Features, namedFeatures, requestedFeatures } from '../../cargo/features'
import { Graph } from '../../cargo/graph'
import { installMetadata } from '../../cargo/install-metadata'
import { resolverOf } from '../../cargo/manifest'
import { platformFilter, workspaceMetadata } from '../../cargo/metadata'
import { hasProcMacro, kindOfTarget, packageIn, targetsOf, type CargoPackage, type Metadata } from '../../cargo/model'
import { matchesSpec } from '../../cargo/profiles'
import { requireRustVersion } from '../../cargo/rust-version'
import { hasTargetFlags, needsDevDependencies, selectPackages, selectTargets, type Choice } from '../../cargo/selection'
import { finishGraph } from '../../cargo/unit-graph'
import { isFetched, type Located } from '../../packages/located'
import { notFound, wrongVersion } from '../../packages/roots'
import { TpkgError } from '../../system/errors'
import { didYouMean, quoted, unique } from '../../system/text'
import { readToml } from '../../system/toml'
import type { CompileUnit } from '../../unit/unit'
import { shortName } from '../../workspace/records'
import { cargoWorkspaceRoot, MANIFEST } from '../../workspace/shape'
import { sameVersion } from '../../workspace/versions'
import { checkPlan } from '../checks/check-plan'
import { buildWorkspace, type PlanContext } from '../context'
import type { Target } from '../identity'
import type { Project } from '../project'
import { graphOf, toUnits } from './units'

/** A Cargo workspace without its dependencies, which takes no resolving and no download. */
export async function outlineOf(project: Project, root: Located): Promise<Metadata> {
  return workspaceMetadata(await project.cargo(), root.dir, ['--no-deps'])
}

/** The packages of a Cargo workspace that an ID and the selection flags mean. */
export function selectedIn(project: Project, root: Located, metadata: Metadata): CargoPackage[] {
  const members = metadata.members.map((id) => packageIn(metadata, id))
  const { member } = root
  const names = members.map(({ name }) => name)
  if (member && !names.includes(shortName(member))) {
    if (!isFetched(root)) throw notFound(project, member, names)
    throw new TpkgError('package-not-found', `\`${root.scope.id}\` has no package \`${member}\``, {
      hint: `${didYouMean(member, names)}Its members are ${quoted(names)}`,
    })
  }
  const selected = selectPackages(metadata, member ? { package: [shortName(member)] } : project.options)
  const other =
    root.asked === undefined ? undefined : selected.find(({ version }) => !sameVersion(root.asked ?? '', version))
  if (other) throw wrongVersion(other.name, root.asked ?? '', [other.version])
  return selected
}

export async function planCargo(context: PlanContext, root: Located): Promise<Target[]> {
  const { project, platforms, intent } = context
  const { options } = project
  const filter = platformFilter(platforms)
  if (needsDevDependencies(intent, options) || (intent !== 'install' && !isFetched(root))) {
    return planInWorkspace(context, root, await wholeWorkspace(context, root, filter))
  }
  return planAlone(context, root)
}

async function planInWorkspace(context: PlanContext, root: Located, metadata: Metadata): Promise<Target[]> {
  const { project } = context
  const { package: specs = [], asCargo } = project.options
  // `cargo metadata` leaves out a dependency that has no library, so such a one is planned from its own manifest.
  const known = Object.values(metadata.packages)
  const unlisted = (spec: string): string | undefined =>
    asCargo || known.some((pkg) => matchesSpec(spec, pkg))
      ? undefined
      : known.flatMap((pkg) => pkg.dependencies).find(({ name, path }) => name === spec && path)?.path
  const within = (names: string[]): PlanContext => ({
    ...context,
    project: { ...project, options: { ...project.options, package: names } },
  })

  const targets: Target[] = []
  const listed = specs.filter((spec) => unlisted(spec) === undefined)
  if (listed.length > 0 || specs.length === 0) {
    const selected = selectedIn(within(listed).project, root, metadata)
    targets.push(...planSelected(context, root, metadata, selected))
  }
  for (const dir of specs.flatMap((spec) => unlisted(spec) ?? []))
    targets.push(...(await planAlone(within([]), project.locator.atPath(dir))))
  if (context.platforms.target === context.platforms.requested[0]) {
    for (const message of metadata.warnings ?? []) project.session.emit({ type: 'warning', message, lasting: true })
  }
  return targets
}

/** Resolves each selected package by itself, without dev-dependencies and without writing beside it. */
async function planAlone(context: PlanContext, root: Located): Promise<Target[]> {
  const { project, cargo, platforms, intent } = context
  const { options } = project
  const filter = platformFilter(platforms)
  const outline = await outlineOf(project, root)
  let selected = selectedIn(project, root, outline)
  const withPrograms = selected.filter((pkg) =>
    targetsOf(pkg, 'bin').some(({ name }) => options.bin?.includes(name) ?? true),
  )
  if ((intent === 'install' || intent === 'run') && !options.lib && withPrograms.length > 0) selected = withPrograms
  const targets: Target[] = []
  for (const [pkg, values] of requestedFeatures(outline, selected, options)) {
    if (!selected.includes(pkg)) continue
    const features = values.filter((value) => value !== 'default' || 'default' in pkg.features)
    const metadata = await installMetadata(cargo, outline, pkg.id, [
      ...filter,
      '--no-default-features',
      `--features=${features.join()}`,
    ])
    targets.push(...planSelected(context, root, metadata, [packageIn(metadata, pkg.id)], values))
  }
  return targets
}

async function wholeWorkspace({ project, cargo }: PlanContext, root: Located, filter: string[]): Promise<Metadata> {
  const { options, session } = project
  const features = options.allFeatures || namedFeatures(options).length > 0 ? ['--all-features'] : []
  const forThisPlatform = (): Promise<Metadata> => workspaceMetadata(cargo, root.dir, [...filter, ...features])
  const top = join(await cargoWorkspaceRoot(session, root.dir), MANIFEST)
  // A manifest that is broken is for Cargo to report.
  const manifest = await readToml(session, top).catch(() => undefined)
  if (!manifest || resolverOf(manifest) !== 1) return forThisPlatform()
  // Under resolver 1, other platforms' crates turn features on here too. If they cannot be had, they are done without.
  return workspaceMetadata(cargo, root.dir, features).catch((error: unknown) => {
    if (isCargoFailure(error)) return forThisPlatform()
    throw error
  })
}

function planSelected(
  context: PlanContext,
  root: Located,
  metadata: Metadata,
  selected: CargoPackage[],
  /** When one package is resolved for installing, its feature values. */
  values?: string[],
): Target[] {
  const { project, cargo, platforms, intent } = context
  const { options } = project
  const members = selected.filter(({ id }) => metadata.members.includes(id))
  const seeds = members.length === selected.length ? members : metadata.members.map((id) => packageIn(metadata, id))
  const requests = values ? new Map(seeds.map((pkg) => [pkg, values])) : requestedFeatures(metadata, seeds, options)
  const withDev = !values && (metadata.resolver === 1 || needsDevDependencies(intent, options))
  const features = new Features(metadata, platforms, new Set(withDev ? [...requests.keys()].map(({ id }) => id) : []))
  for (const [pkg, wanted] of requests) {
    for (const forHost of hasProcMacro(pkg) ? [false, true] : [false]) features.enable(pkg, forHost, wanted)
    if (values && metadata.resolver === 1) features.enableFromOtherPlatforms(pkg, wanted)
  }

  const graph = graphOf(context, metadata, features, [root], metadata.profiles)
  const candidates = choose(context, selected)
  const choices = candidates.filter((choice) => isBuildable(graph, choice))
  const unitGraph = finishGraph(
    choices.map(({ pkg, target, mode }) => graph.root(pkg, target, mode, intent === 'test' || intent === 'bench')),
    platforms,
  )
  checkPlan(context, metadata, { root, selected, candidates, unitGraph })
  if (!options.ignoreRustVersion) requireRustVersion(unique(unitGraph.order.map(({ pkg }) => pkg)), cargo.toolchain)
  const chosen = { ids: new Set(selected.map(({ id }) => id)), workspace: buildWorkspace(project, root) }
  const units = toUnits(context, unitGraph, {
    home: metadata.root,
    trees: [root],
    selected: chosen,
    members: metadata.members,
  })
  return [...new Set(unitGraph.roots)].map((node) => ({
    unit: units.get(node) as CompileUnit,
    root,
    preferred: node.pkg.default_run === node.target.name,
  }))
}

function choose({ intent, named, project: { options } }: PlanContext, selected: CargoPackage[]): Choice[] {
  const all = selectTargets(selected, intent, options, named.size > 1)
  if (intent !== 'install' && intent !== 'run') return all
  const programs = all.filter(({ target }) => kindOfTarget(target) !== 'lib')
  if (!hasTargetFlags(options)) return programs.length > 0 || intent === 'run' ? programs : all
  // `install --lib` means the library too.
  const onlyLib = intent === 'install' && programs.length === 0 && (options.lib || named.size === 1)
  return onlyLib ? selectTargets(selected, intent, {}) : all
}

function isBuildable(graph: Graph, { pkg, target, named }: Choice): boolean {
  if (graph.isBuildable(pkg, target)) return true
  if (!named) return false
  const required = target['required-features'] ?? []
  throw new TpkgError(
    'no-such-target',
    `\`${target.name}\` in package \`${pkg.name}\` requires the features ${quoted(required)}`,
    {
      hint: `pass \`--features ${required.join()}\``,
    },
  )
}
