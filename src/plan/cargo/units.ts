/** Turns a finished Cargo unit graph into units. */
import { remembered } from '../../base/memo'
import type { Cargo } from '../../cargo/client'
import type { Features } from '../../cargo/features'
import { Graph, type Node } from '../../cargo/graph'
import { linksOverride } from '../../cargo/links-override'
import { crateNameOf, isProcMacro, kindOfTarget, targetsOf, type CargoPackage, type Metadata } from '../../cargo/model'
import { profileFlags } from '../../cargo/profiles'
import { registryNameOf } from '../../cargo/registry-name'
import { announce } from '../../cargo/settings/review'
import { SINCE } from '../../cargo/settings/table'
import type { UnitGraph } from '../../cargo/unit-graph'
import { shortHash } from '../../files/hash'
import { isWithin } from '../../files/paths'
import type { Table } from '../../inputs/toml'
import { dirname, join } from '../../os/path'
import { isFetched, type Located } from '../../packages/located'
import { cfgOption } from '../../toolchain/cfg'
import { isElf, programSuffix } from '../../toolchain/platform'
import { isNightly } from '../../toolchain/rustc'
import { plainSoname } from '../../unit/file-names'
import type { CompileUnit, PackageInfo, Placement, ScriptLimits, ScriptUnit, Unit } from '../../unit/unit'
import { buildDir } from '../../workspace/layout'
import type { Origin } from '../../workspace/records'
import { compareVersions } from '../../workspace/versions'
import type { PlanContext } from '../context'
import { benchEnvironment, packageEnvironment, scriptEnvironment } from '../environment'
import { fetchedLocation, linkLabel, localLocation, type SourceLocation } from '../identity'
import { buildLayoutOf, profilesFor } from '../project'
import { withRustcFlags } from './one-target'

export interface GraphScope {
  /** The directory that local files are named from. */
  home: string
  /** The fetched trees in which path packages may lie. */
  trees: Located[]
  /** The packages that were asked for, and the workspace that they are built in. */
  selected?: { ids: Set<string>; workspace: string }
  /** The members of the Cargo workspace, if one is being built. */
  members?: string[]
}

function treeOf(pkg: CargoPackage, trees: Located[]): Located | undefined {
  return trees.find((tree) => isFetched(tree) && isWithin(pkg.manifest_path, tree.anchor))
}

/** Cargo was shown a registry's crate as a copy at a path, and its ID names the registry all the same. */
function specOf(pkg: CargoPackage, { trees }: GraphScope): string {
  const tree = treeOf(pkg, trees)
  const isPublished = tree?.registry?.includes('+') && tree.dir === dirname(pkg.manifest_path)
  return isPublished ? `${tree?.registry}#${pkg.name}@${pkg.version}` : pkg.id
}

function sourceLocationOf(pkg: CargoPackage, { home, trees }: GraphScope): SourceLocation {
  const { name, version, source } = pkg
  const dir = dirname(pkg.manifest_path)
  const tree = treeOf(pkg, trees)
  if (source === null) return tree ? fetchedLocation(tree) : localLocation(dir, home, `${name}-${version}`)
  const [, url, commit = ''] = /^git\+([^?#]*)[^#]*#(.*)/.exec(source) ?? []
  const origin: Origin = url ? { type: 'git', id: name, url, commit } : { type: 'crate', checksum: pkg.checksum ?? '' }
  const label = linkLabel(`${name}-${version}${url ? `-${shortHash(source).slice(0, 8)}` : ''}`)
  return { anchor: dir, label, local: false, origin, source }
}

export function toUnits(context: PlanContext, unitGraph: UnitGraph, scope: GraphScope): Map<Node, Unit> {
  const { units, project, cargo } = context
  const made = new Map<Node, Unit>()
  const described = new Map<CargoPackage, [PackageInfo, Record<string, string>]>()
  const roots = new Set(unitGraph.roots)
  if (unitGraph.order.some(({ pkg }) => pkg.unstable))
    announce(project.session, { unhandled: ['`cargo-features`'], warnings: [] }, project.options.asCargo)

  for (const node of unitGraph.order) {
    const { pkg, onHost, features } = node
    const platform = roots.has(node) ? withRustcFlags(node.platform, project.options) : node.platform
    const [info, env] = remembered(described, pkg, () => {
      const spec = specOf(pkg, scope)
      const it = units.package(pkg.name, pkg.version, dirname(pkg.manifest_path), sourceLocationOf(pkg, scope), {
        spec,
        registry: registryNameOf(cargo, spec),
        member: scope.members?.includes(pkg.id),
      })
      return [it, packageEnvironment(it, pkg.about, true)]
    })
    const named = scope.selected?.ids.has(pkg.id) ?? false
    const cfgs = named ? (project.options.cfg ?? []) : []
    const all = node.deps.flatMap(({ node: dep, name }) =>
      [made.get(dep)].flatMap((unit) => (unit ? [{ unit, name }] : [])),
    )
    const common = { pkg: info, platform, onHost, features, named }

    if (node.mode === 'run-custom-build') {
      const [program, ...deps] = all
      const told = scriptEnvironment(
        platform,
        cargo.toolchain.host,
        node.profile,
        features,
        cfgs.flatMap((cfg) => cfgOption(cfg) ?? []),
      )
      fitToCargo(cargo, told)
      const links = pkg.links ?? undefined
      if (links) told.CARGO_MANIFEST_LINKS = links
      const draft = { ...common, type: 'script', kind: 'script-run', name: 'build', deps, links } as const
      made.set(
        node,
        units.add<ScriptUnit>({
          ...draft,
          program: program?.unit as CompileUnit | undefined,
          lines: linksOverride(cargo.config, platform.triple, pkg.links),
          layout: buildLayoutOf(cargo),
          limits: scriptLimits(cargo, pkg),
          env: { ...env, ...told },
        }),
      )
      continue
    }
    const own = compileSettings(node, info, [...linkingFlags(node, info, named), ...unitGraph.ltoFlags(node)], cfgs)
    const place = scope.selected && placeOf(context, node, scope.selected, roots.has(node))
    const deps = all.filter(({ unit }) => unit.type !== 'script')
    const script = all.find(({ unit }) => unit.type === 'script')?.unit as ScriptUnit | undefined
    const unit = { ...common, ...own, type: 'compile', deps, script, place } as const
    made.set(node, units.add<CompileUnit>({ ...unit, env: { ...env, ...targetEnvironment(context, node, scope) } }))
  }
  return made
}

/** Adjusts a script's variables to the version of Cargo and its configuration. */
function fitToCargo(cargo: Cargo, told: Record<string, string>): void {
  const { session, config, version } = cargo
  if (version.minor < SINCE.debugAssertionsForScripts) delete told.CARGO_CFG_DEBUG_ASSERTIONS
  const rustdoc = config.program('build', 'rustdoc')
  if (rustdoc && session.reader.env('RUSTDOC') === undefined) told.RUSTDOC = rustdoc
}

function scriptLimits({ session, toolchain }: Cargo, pkg: CargoPackage): ScriptLimits {
  const allowed = session.reader.env('RUSTC_BOOTSTRAP')?.split(',') ?? []
  const scopes = pkg.targets.flatMap((target) => [kindOfTarget(target), `${kindOfTarget(target)}=${target.name}`])
  return {
    linkScopes: [
      'all',
      ...scopes,
      ...targetsOf(pkg, 'lib').flatMap(({ crate_types }) => crate_types),
      // The metadata leaves these targets out of a fetched package.
      ...(pkg.source === null ? [] : ['test', 'bench', 'example']),
    ],
    doubleColon: !pkg.about.rust_version || compareVersions(pkg.about.rust_version, '1.77') >= 0,
    bootstrap:
      isNightly(toolchain) ||
      allowed.includes('1') ||
      targetsOf(pkg, 'lib').some(({ name }) => allowed.includes(crateNameOf(name))),
  }
}

function compileSettings(
  { pkg, target, mode, profile, features }: Node,
  info: PackageInfo,
  linking: string[],
  cfgs: string[],
) {
  const kind = kindOfTarget(target)
  const tested = mode === 'test' || mode === 'check-test'
  const declared = Object.keys(pkg.features)
    .sort()
    .map((feature) => JSON.stringify(feature))
  return {
    kind: kind === 'custom-build' ? 'script' : kind,
    name: kind === 'custom-build' ? 'build' : target.name,
    crateName: crateNameOf(target.name),
    source: target.src_path,
    edition: target.edition,
    crateTypes: target.crate_types,
    emit: mode === 'doctest' ? 'doctest' : mode.startsWith('check') ? 'metadata' : 'link',
    harness: tested ? (target.harness ? 'libtest' : 'own') : undefined,
    flags: [
      ...pkg.lints,
      ...[...features.map((feature) => `feature=${JSON.stringify(feature)}`), ...cfgs].map((cfg) => `--cfg=${cfg}`),
      ...['cfg(docsrs,test)', `cfg(feature, values(${declared.join(', ')}))`].map((cfg) => `--check-cfg=${cfg}`),
      ...(info.local ? [] : ['--cap-lints=allow']),
    ],
    codegen: [...profileFlags(profile), ...linking],
    cargoTarget: target,
    incremental: profile.incremental,
    takesNativeLibraries: kind === 'lib' || targetsOf(pkg, 'lib').length === 0,
  } satisfies Partial<CompileUnit>
}

/** A dylib that was asked for links the standard library statically. One that is a dependency links it dynamically. */
function linkingFlags({ target, mode, onHost, platform }: Node, { local }: PackageInfo, named: boolean): string[] {
  const isDynamic = target.crate_types.includes('dylib')
  const flags = isProcMacro(target) || (isDynamic && !named) ? ['-Cprefer-dynamic'] : []
  if (isDynamic && mode === 'build' && local && !onHost && isElf(platform))
    flags.push(plainSoname(crateNameOf(target.name)))
  return flags
}

/** The directory of a package's programs. Its tests and examples are one directory below, where test helpers expect them. */
function programsDir({ project, platforms }: PlanContext, { pkg, platform }: Node, workspace: string): string {
  return project.targetDir?.profileDir(platform) ?? buildDir(workspace, platforms.target.triple, pkg.name)
}

function placeOf(
  context: PlanContext,
  node: Node,
  { ids, workspace }: NonNullable<GraphScope['selected']>,
  isRoot: boolean,
): Placement | undefined {
  const { pkg, target, mode, onHost } = node
  const kind = kindOfTarget(target)
  if ((mode !== 'build' && mode !== 'test') || kind === 'custom-build') return undefined
  const dir = programsDir(context, node, workspace)
  const place = { workspace, dir, name: target.name, optional: false }
  if (mode === 'test')
    return {
      ...place,
      name: join('deps', `${target.name}-${kind}`),
      listsFeatures: Object.keys(pkg.features).length > 0,
    }
  if (kind === 'example') return { ...place, dir: join(dir, 'examples') }
  if (kind === 'bin' || isRoot) return place
  const isShown = context.project.targetDir ? target.crate_types.includes('dylib') : ids.has(pkg.id)
  return isShown && !onHost ? place : undefined
}

function targetEnvironment(context: PlanContext, node: Node, { selected }: GraphScope): Record<string, string> {
  const { platforms, project } = context
  const { pkg, target } = node
  const kind = kindOfTarget(target)
  const env: Record<string, string> = { CARGO_CRATE_NAME: crateNameOf(target.name) }
  if (kind === 'bin' || (kind === 'example' && target.crate_types.includes('bin'))) env.CARGO_BIN_NAME = target.name
  if (selected && (kind === 'test' || kind === 'bench')) {
    const dir = programsDir(context, node, selected.workspace)
    for (const bin of targetsOf(pkg, 'bin'))
      env[`CARGO_BIN_EXE_${bin.name}`] = join(
        project.runDir.profileDir(node.platform),
        bin.name + programSuffix(platforms.target),
      )
    env.CARGO_TARGET_TMPDIR = join(project.targetDir?.platformDir(node.platform) ?? dir, 'tmp')
  }
  if (kind === 'bench' && !project.options.asCargo)
    Object.assign(env, benchEnvironment(project.session, crateNameOf(target.name)))
  return env
}

/** An empty unit graph. The packages that lie in the fetched `trees` are not the user's own, though they are at paths. */
export function graphOf(
  { project, cargo, platforms, intent }: PlanContext,
  metadata: Metadata,
  features: Features,
  trees: Located[],
  profiles: Table | undefined,
): Graph {
  const isLocal = (pkg: CargoPackage): boolean => pkg.source === null && !treeOf(pkg, trees)
  return new Graph(
    metadata,
    platforms,
    features,
    profilesFor(cargo.config, project.options, intent, profiles),
    cargo.config,
    isLocal,
  )
}
