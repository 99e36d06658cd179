/** Turns a finished Cargo unit graph into units. */
import { dirname, join } from 'node:path'
import type { Node } from '../../cargo/graph'
import { crateNameOf, isProcMacro, kindOfTarget, targetsOf, type CargoPackage } from '../../cargo/model'
import { profileFlags } from '../../cargo/profiles'
import type { UnitGraph } from '../../cargo/unit-graph'
import type { CompileUnit, PackageInfo, Placement, ScriptUnit, Unit } from '../../unit/unit'
import { isFetched, type Located } from '../../packages/located'
import { shortHash } from '../../system/hash'
import { remembered } from '../../system/memo'
import { isWithin } from '../../system/paths'
import { cfgOption } from '../../toolchain/cfg'
import type { Origin } from '../../workspace/records'
import { benchEnvironment, packageEnvironment, scriptEnvironment } from '../environment'
import type { PlanContext } from '../context'
import { fetchedLocation, linkLabel, localLocation, placement, type SourceLocation } from '../identity'

export interface GraphScope {
  /** The directory that local files are named from. */
  home: string
  /** The fetched trees in which path packages may lie. */
  trees: Located[]
  /** The packages that were asked for, and the workspace that they are built in. */
  selected?: { ids: Set<string>; workspace: string }
}

export function treeOf(pkg: CargoPackage, trees: Located[]): Located | undefined {
  return trees.find((tree) => isFetched(tree) && isWithin(pkg.manifest_path, tree.anchor))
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

  for (const node of unitGraph.order) {
    const { pkg, platform, onHost, features } = node
    const [info, env] = remembered(described, pkg, () => {
      const it = units.package(pkg.name, pkg.version, dirname(pkg.manifest_path), sourceLocationOf(pkg, scope), {
        spec: pkg.id,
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
      const links = pkg.links ?? undefined
      if (links) told.CARGO_MANIFEST_LINKS = links
      const draft = { ...common, type: 'script', kind: 'script-run', name: 'build', deps, links } as const
      made.set(
        node,
        units.add<ScriptUnit>({
          ...draft,
          program: program?.unit as CompileUnit,
          env: { ...env, ...told },
        }),
      )
      continue
    }
    const own = compileSettings(node, info, unitGraph.ltoFlags(node), cfgs)
    const place =
      named && scope.selected
        ? placeOf(node, scope.selected.workspace, context.platforms.target.triple, roots.has(node))
        : undefined
    const deps = all.filter(({ unit }) => unit.type !== 'script')
    const script = all.find(({ unit }) => unit.type === 'script')?.unit as ScriptUnit | undefined
    const unit = { ...common, ...own, type: 'compile', deps, script, place } as const
    made.set(node, units.add<CompileUnit>({ ...unit, env: { ...env, ...targetEnvironment(context, node, scope) } }))
  }
  return made
}

function compileSettings(
  { pkg, target, mode, profile, features }: Node,
  info: PackageInfo,
  lto: string[],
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
    codegen: [
      ...(isProcMacro(target) || target.crate_types.includes('dylib') ? ['-Cprefer-dynamic'] : []),
      ...profileFlags(profile),
      ...lto,
    ],
    incremental: profile.incremental,
    takesNativeLibraries: kind === 'lib' || targetsOf(pkg, 'lib').length === 0,
  } satisfies Partial<CompileUnit>
}

/** Tests go one directory below the programs, where test helpers that look for a program expect to be. */
function placeOf(
  { pkg, target, mode, onHost }: Node,
  workspace: string,
  triple: string,
  isRoot: boolean,
): Placement | undefined {
  const kind = kindOfTarget(target)
  if ((mode !== 'build' && mode !== 'test') || kind === 'custom-build') return undefined
  if (mode === 'test') return placement(workspace, triple, pkg.name, join('deps', `${target.name}-${kind}`))
  if (kind === 'example') return placement(workspace, triple, join(pkg.name, 'examples'), target.name)
  return kind === 'bin' || isRoot || !onHost ? placement(workspace, triple, pkg.name, target.name) : undefined
}

function targetEnvironment(
  { platforms, project }: PlanContext,
  { pkg, target }: Node,
  { selected }: GraphScope,
): Record<string, string> {
  const kind = kindOfTarget(target)
  const env: Record<string, string> = { CARGO_CRATE_NAME: crateNameOf(target.name) }
  if (kind === 'bin' || (kind === 'example' && target.crate_types.includes('bin'))) env.CARGO_BIN_NAME = target.name
  if (selected && (kind === 'test' || kind === 'bench')) {
    const { dir } = placement(selected.workspace, platforms.target.triple, pkg.name, '')
    const suffix = platforms.target.cfgs.has('windows') ? '.exe' : ''
    for (const bin of targetsOf(pkg, 'bin')) env[`CARGO_BIN_EXE_${bin.name}`] = join(dir, bin.name + suffix)
    env.CARGO_TARGET_TMPDIR = join(dir, 'tmp')
  }
  if (kind === 'bench') Object.assign(env, benchEnvironment(project.session, crateNameOf(target.name)))
  return env
}
