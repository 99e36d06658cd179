/** The front end for Cargo packages. */
import { TpkgError, unsupported } from '../../base/errors'
import { didYouMean, quoted, unique } from '../../base/text'
import { ANY_RUST_VERSION, anyPublishAge, isCargoFailure, type Cargo } from '../../cargo/client'
import { withDependencyFeatures } from '../../cargo/dependency-features'
import { withPlatformFilter } from '../../cargo/edges'
import { requestedFeatures, type FeatureRequests } from '../../cargo/feature-requests'
import { Features, namedFeatures, type DevDependencies } from '../../cargo/features'
import { Graph } from '../../cargo/graph'
import { installMetadata } from '../../cargo/install-metadata'
import { withLockIn } from '../../cargo/lock-file'
import { resolverOf } from '../../cargo/manifest'
import { workspaceMetadata } from '../../cargo/metadata'
import {
  aliasOf,
  hasProcMacro,
  kindOfTarget,
  packageIn,
  parseFeatureValue,
  targetsOf,
  type CargoPackage,
  type Metadata,
} from '../../cargo/model'
import { noLibraryWarnings } from '../../cargo/no-library'
import { matchesSpec } from '../../cargo/profiles'
import { requireRustVersion } from '../../cargo/rust-version'
import { hasTargetFlags, needsDevDependencies, selectPackages, selectTargets, type Choice } from '../../cargo/selection'
import { finishGraph } from '../../cargo/unit-graph'
import { readToml } from '../../inputs/toml'
import { join } from '../../os/path'
import { isFetched, type Located } from '../../packages/located'
import { notFound, wrongVersion } from '../../packages/roots'
import type { CompileUnit } from '../../unit/unit'
import { shortName } from '../../workspace/records'
import { cargoWorkspaceRoot, MANIFEST } from '../../workspace/shape'
import { sameVersion } from '../../workspace/versions'
import { checkGraph } from '../checks/check-graph'
import { checkPlan } from '../checks/check-plan'
import { buildWorkspace, type PlanContext } from '../context'
import type { Target } from '../identity'
import type { Project } from '../project'
import { packageSelection, withCrateTypes } from './one-target'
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
  const selected = selectPackages(
    metadata,
    member ? { package: [shortName(member)] } : packageSelection(project.options, metadata),
  )
  const other =
    root.asked === undefined ? undefined : selected.find(({ version }) => !sameVersion(root.asked ?? '', version))
  if (other) throw wrongVersion(other.name, root.asked ?? '', [other.version])
  return selected
}

export function planCargo(context: PlanContext, root: Located): Promise<Target[]> {
  const { project, platforms, intent } = context
  const isWhole = needsDevDependencies(intent, project.options) || (intent !== 'install' && !isFetched(root))
  return withPlatformFilter(platforms, (filter) => (isWhole ? planInWorkspace : planAlone)(context, root, filter))
}

async function planInWorkspace(context: PlanContext, root: Located, filter: string[]): Promise<Target[]> {
  const { project, intent } = context
  const top = await cargoWorkspaceRoot(project.session, root.dir)
  // The lock that `resolver.lockfile-path` names is that of the user's project.
  const cargo = intent === 'install' || isFetched(root) ? withLockIn(context.cargo, top) : context.cargo
  const metadata = await wholeWorkspace(project, cargo, root.dir, top, filter)
  const { package: specs = [], asCargo } = project.options
  // `cargo metadata` leaves out a dependency that has no library, so one that `-p` names is planned from its own manifest.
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
    const requests = requestedFeatures(metadata, selected, project.options)
    const whole = await withDependencyFeatures(cargo, metadata, requests, filter)
    const dev = needsDevDependencies(intent, project.options) ? 'built' : 'resolved'
    const again = selected.map(({ id }) => packageIn(whole, id))
    targets.push(...planSelected(context, root, whole, { selected: again, requests, dev }))
  }
  for (const dir of specs.flatMap((spec) => unlisted(spec) ?? []))
    targets.push(...(await planAlone(within([]), project.locator.atPath(dir), filter)))
  return targets
}

/** Resolves each selected package by itself, without dev-dependencies and without writing beside it. */
async function planAlone(context: PlanContext, root: Located, filter: string[]): Promise<Target[]> {
  const { project, cargo, intent } = context
  const { options } = project
  const outline = await outlineOf(project, root)
  let selected = selectedIn(project, root, outline)
  const withPrograms = selected.filter((pkg) =>
    targetsOf(pkg, 'bin').some(({ name }) => options.bin?.includes(name) ?? true),
  )
  if ((intent === 'install' || intent === 'run') && !options.lib && withPrograms.length > 0) selected = withPrograms
  const targets: Target[] = []
  // A package that is resolved by itself is the current one, to which resolver 1 gives the flags.
  const current = selected.length === 1 ? (selected[0]?.id ?? null) : outline.current
  // For a crate from a registry, Cargo holds no dependency back for its `rust-version` or its age.
  const latest = root.origin.type === 'crate' ? [`--config=${ANY_RUST_VERSION}`, ...anyPublishAge(cargo)] : []
  for (const [outlined, values] of requestedFeatures({ ...outline, current }, selected, options)) {
    if (!selected.includes(outlined)) continue
    const features = values.filter((value) => value !== 'default' || 'default' in outlined.features)
    const args = [...filter, ...latest, '--no-default-features', `--features=${features.join()}`]
    const metadata = await installMetadata(cargo, outline, outlined.id, args, root.pins?.crate ?? [])
    const pkg = packageIn(metadata, outlined.id)
    if (options.asCargo && namesDevDependency(pkg, values))
      throw unsupported('a feature of a dev-dependency in an install')
    targets.push(
      ...planSelected(context, root, metadata, { selected: [pkg], requests: new Map([[pkg, values]]), dev: 'absent' }),
    )
  }
  return targets
}

/** Whether a feature that is on names a dependency that an install does without. Cargo refuses that. */
function namesDevDependency({ mergedFeatures = [], features, dependencies }: CargoPackage, values: string[]): boolean {
  const named = [...values, ...mergedFeatures.flatMap((name) => features[name] ?? [])].flatMap(
    (it) => parseFeatureValue(it).dependency ?? [],
  )
  return named.some((alias) => !dependencies.some((dependency) => aliasOf(dependency) === alias))
}

/** `top` is the root of the workspace that `dir` is in. */
export async function wholeWorkspace(
  { options, session }: Project,
  cargo: Cargo,
  dir: string,
  top: string,
  filter: string[],
): Promise<Metadata> {
  const features = options.allFeatures || namedFeatures(options).length > 0 ? ['--all-features'] : []
  const forThisPlatform = (): Promise<Metadata> => workspaceMetadata(cargo, dir, [...filter, ...features])
  // A manifest that is broken is for Cargo to report.
  const manifest = await readToml(session, join(top, MANIFEST)).catch(() => undefined)
  if (!manifest || resolverOf(manifest) !== 1) return forThisPlatform()
  // Under resolver 1, other platforms' crates turn features on here too. If they cannot be had, `checkGraph` says where that matters.
  return workspaceMetadata(cargo, dir, features).catch((error: unknown) => {
    if (isCargoFailure(error)) return forThisPlatform()
    throw error
  })
}

/** What is to be built of a resolved workspace. */
interface Wanted {
  selected: CargoPackage[]
  requests: FeatureRequests
  dev: DevDependencies
}

function planSelected(
  context: PlanContext,
  root: Located,
  metadata: Metadata,
  { selected, requests, dev }: Wanted,
): Target[] {
  const { project, cargo, platforms, intent } = context
  const { options } = project
  const features = new Features(metadata, platforms, dev)
  features.enableRoots(requests)
  if (dev === 'absent' && metadata.resolver === 1) features.enableFromOtherPlatforms()
  for (const pkg of selected.filter((it) => !requests.has(it))) enableOutsider(context, features, pkg)

  const graph = graphOf(context, metadata, features, [root], metadata.profiles)
  const candidates = choose(context, selected)
  const choices = withCrateTypes(
    context,
    candidates.filter((choice) => isBuildable(graph, choice)),
  )
  const unitGraph = finishGraph(graph.roots(choices, intent === 'test' || intent === 'bench'), platforms)
  checkPlan(context, metadata, { root, selected, candidates, unitGraph })
  if (!options.ignoreRustVersion) requireRustVersion(unique(unitGraph.order.map(({ pkg }) => pkg)), cargo.toolchain)
  checkGraph(context, metadata, features, unitGraph.order)
  for (const message of noLibraryWarnings(metadata, platforms, features, [...requests.keys()]))
    project.session.emit({ type: 'warning', message, lasting: true })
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

/** A selected package that is no member is built with the features that the members give it. */
function enableOutsider({ project, intent }: PlanContext, features: Features, pkg: CargoPackage): void {
  if (!features.isSolved(pkg))
    throw new TpkgError('package-not-found', `nothing in this build depends on \`${pkg.name}\` ${pkg.version}`)
  if ((intent === 'test' || intent === 'bench') && pkg.hasDevDependencies)
    throw new TpkgError('usage', `\`${pkg.name}\` has dev-dependencies and is no member, so it cannot be tested`, {
      hint: 'test it in its own directory',
    })
  if (features.isEnabled(pkg, hasProcMacro(pkg))) return
  if (project.options.asCargo) throw unsupported(`\`${pkg.name}\`, which this build does not use for its target`)
  features.enable(pkg, hasProcMacro(pkg), features.of(pkg, true))
}

function choose({ intent, named, project: { options } }: PlanContext, selected: CargoPackage[]): Choice[] {
  const all = selectTargets(selected, intent, options, named.size > 1)
  if (intent !== 'install' && intent !== 'run') return all
  const programs = all.filter(({ target }) => kindOfTarget(target) !== 'lib')
  // Cargo builds a package's library for `run` too, unless a flag or `default-run` names the program.
  if (!hasTargetFlags(options) && intent === 'run' && programs.length === 1)
    return all.filter(
      ({ pkg, target }) => pkg === programs[0]?.pkg && (!pkg.default_run || target === programs[0].target),
    )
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
