/** Gives packages and units their identities, and makes sure that each unit exists only once. */
import { pathToFileURL } from 'node:url'
import { remembered } from '../base/memo'
import { dependenciesFirst } from '../base/order'
import { shortHash } from '../files/hash'
import { isWithin } from '../files/paths'
import { relative } from '../os/path'
import { isFetched, revisionOf, type Located } from '../packages/located'
import { prerequisites, type CompileUnit, type PackageInfo, type Placement, type Unit } from '../unit/unit'
import { buildDir } from '../workspace/layout'
import { shortName } from '../workspace/records'

type Draft<T> = T extends Unit ? Omit<T, 'id'> : never

export type SourceLocation = Pick<PackageInfo, 'anchor' | 'label' | 'home' | 'local' | 'origin'> & { source: string }

/** A unit that was asked for. */
export interface Target {
  unit: CompileUnit
  root: Located
  /** Whether `run` should choose it when its package has several programs. */
  preferred?: boolean
}

export class Units {
  private readonly units = new Map<string, Unit>()
  private readonly dirs = new Map<string, string[]>()

  /** `sourceLinks` is the directory below the project through which compiled code names other packages' files. */
  constructor(private readonly sourceLinks: string) {}

  package(
    id: string,
    version: string,
    dir: string,
    { source, ...location }: SourceLocation,
    more: Partial<PackageInfo> = {},
  ): PackageInfo {
    const linked = location.label === '.' ? '.' : `${this.sourceLinks}/${location.label}`
    const identity = [id, version, source, linked, relative(location.anchor, dir)].join(' ')
    // Two workspaces may each hold a package of one ID and version, and both may be in one build.
    const namesakes = remembered(this.dirs, identity, () => [])
    if (!namesakes.includes(dir)) namesakes.push(dir)
    const suffix = namesakes.indexOf(dir) === 0 ? '' : `-${namesakes.indexOf(dir)}`
    const label = linked === '.' ? '.' : linked + suffix
    const spec = more.spec ?? `path+${pathToFileURL(dir).href}#${shortName(id)}@${version}`
    return { id, version, dir, ...location, label, identity: identity + suffix, ...more, spec }
  }

  /** Returns the unit that is equal to `draft`, which is made if there is none yet. */
  add<T extends Unit>(draft: Draft<T>): T {
    const id = shortHash(identityOf(draft))
    const unit = remembered<string, Unit>(this.units, id, () =>
      Object.assign<Draft<Unit>, { id: string }>(draft, { id }),
    )
    unit.named ||= draft.named
    if (unit.type === 'compile' && draft.type === 'compile' && draft.place && (unit.place?.optional ?? true))
      unit.place = draft.place
    return unit as T
  }
}

function identityOf(unit: Draft<Unit>): unknown[] {
  const { pkg, kind, name, platform, features, deps } = unit
  const common = [
    pkg.identity,
    kind,
    name,
    platform.target && platform.triple,
    features,
    deps.map((dep) => [dep.name, dep.unit.id]),
  ]
  if (unit.type === 'prebuilt') return common
  if (unit.type === 'script')
    return [
      common,
      unit.program?.id ?? unit.lines,
      unit.env.PROFILE,
      unit.env.OPT_LEVEL,
      unit.env.DEBUG,
      unit.env.CARGO_CFG_DEBUG_ASSERTIONS,
    ]
  const { crateName, crateTypes, emit, harness, flags, codegen, clippy, script } = unit
  return [common, crateName, crateTypes, emit, harness, flags, codegen, clippy, script?.id]
}

export function linkLabel(name: string): string {
  return name.replace(/[^\w.+-]/g, '_')
}

export function fetchedLocation(tree: Located): SourceLocation {
  const revision = revisionOf(tree)
  const name = `${shortName(tree.scope.id)}-${tree.registry ? tree.version : revision.slice(0, 12)}`
  return {
    anchor: tree.anchor,
    label: linkLabel(name),
    local: false,
    origin: tree.origin,
    source: tree.registry ?? revision,
  }
}

/** A local package's files are named from `home` if they are below it, and otherwise through a link. */
export function localLocation(dir: string, home: string | undefined, name: string): SourceLocation {
  const near = home !== undefined && isWithin(dir, home)
  return {
    anchor: near ? home : dir,
    label: near ? '.' : linkLabel(name),
    home: home ?? dir,
    local: true,
    origin: { type: 'local', path: dir },
    source: '',
  }
}

export function sourceLocationOf(pkg: Located, version: string, root: Located): SourceLocation {
  if (isFetched(pkg)) return fetchedLocation(pkg)
  return localLocation(pkg.dir, pkg.workspace ?? root.anchor, `${shortName(pkg.id)}-${version}`)
}

export function placement(workspace: string, triple: string, id: string, name: string, optional = false): Placement {
  return { workspace, dir: buildDir(workspace, triple, id), name, optional }
}

/** Keeps a target, and all that it is built from, out of every `build/`. */
export function leaveNothing({ unit }: Target): void {
  for (const it of dependenciesFirst<Unit>([unit], prerequisites)) if (it.type === 'compile') delete it.place
}
