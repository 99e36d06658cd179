/** What tpkg keeps of `cargo metadata`, with the few things that only the manifests tell. Names are Cargo's own. */
import type { Table } from '../inputs/toml'

export type DependencyKind = 'dev' | 'build' | null

export interface CargoDependency {
  name: string
  rename: string | null
  kind: DependencyKind
  optional: boolean
  uses_default_features: boolean
  features: string[]
  target: string | null
  req: string
  source: string | null
  registry: string | null
  /** The directory of a path dependency. */
  path?: string
  /** The package that it resolved to. Absent if `cargo metadata` does not list that. */
  resolved?: string
  /**
   * Set if Cargo's version solver turned the dependency on but did not list it, because it is for another platform or has
   * no library. `reaches` names the packages below it in the lock.
   */
  omitted?: { reaches: string[] }
}

export interface CargoTarget {
  name: string
  kind: string[]
  crate_types: string[]
  src_path: string
  edition: string
  'required-features'?: string[]
  doc: boolean
  doctest: boolean
  test: boolean
  bench: boolean
  harness: boolean
}

export interface CargoPackage {
  id: string
  name: string
  version: string
  /** `null` for a package at a path. */
  source: string | null
  checksum?: string
  manifest_path: string
  dependencies: CargoDependency[]
  targets: CargoTarget[]
  features: Record<string, string[]>
  links: string | null
  default_run: string | null
  /** The `CARGO_PKG_*` values that are not derived from the name or version. */
  about: Record<string, string>
  /** The flags that its `[lints]` table stands for. */
  lints: string[]
  /** The features that Cargo's version solver saw on it, over all platforms. */
  mergedFeatures?: string[]
  /** Whether it has dev-dependencies. Those of a fetched package are not among its `dependencies`. */
  hasDevDependencies: boolean
  /** Whether its manifest, or its workspace's, turns on `cargo-features`. */
  unstable?: boolean
}

export interface Metadata {
  packages: Record<string, CargoPackage>
  members: string[]
  defaultMembers: string[]
  /** The package whose manifest was asked about, unless that is virtual. */
  current: string | null
  root: string
  /** Whether the root manifest has no package. */
  virtual: boolean
  resolver: number
  /** Whether the crates of other platforms were left out. */
  filtered: boolean
  profiles: Table
  /** What Cargo has to say about the manifests and the configuration. */
  warnings?: string[]
}

export type TargetKind = 'lib' | 'bin' | 'example' | 'test' | 'bench' | 'custom-build'

export function kindOfTarget({ kind: [first] }: CargoTarget): TargetKind {
  return (['bin', 'example', 'test', 'bench', 'custom-build'] as const).find((kind) => kind === first) ?? 'lib'
}

export function targetsOf(pkg: CargoPackage, kind: TargetKind): CargoTarget[] {
  return pkg.targets.filter((target) => kindOfTarget(target) === kind)
}

export function isProcMacro(target: CargoTarget | undefined): boolean {
  return target?.crate_types.includes('proc-macro') ?? false
}

export function hasProcMacro(pkg: CargoPackage): boolean {
  return isProcMacro(targetsOf(pkg, 'lib')[0])
}

/** Whether other crates can import a crate of these types. */
export function isImportable(crateTypes: string[]): boolean {
  return crateTypes.some((type) => ['lib', 'rlib', 'dylib', 'proc-macro'].includes(type))
}

/** The name by which its own manifest knows a dependency. */
export function aliasOf(dependency: CargoDependency): string {
  return dependency.rename ?? dependency.name
}

/** One entry of a feature's list: `feature`, `dep:dependency`, `dependency/feature` or `dependency?/feature`. */
export function parseFeatureValue(value: string): { dependency?: string; feature?: string; weak?: boolean } {
  const slash = value.indexOf('/')
  if (slash < 0) return value.startsWith('dep:') ? { dependency: value.slice('dep:'.length) } : { feature: value }
  const weak = value[slash - 1] === '?'
  return { dependency: value.slice(0, weak ? slash - 1 : slash), feature: value.slice(slash + 1), weak }
}

export function crateNameOf(name: string): string {
  return name.replaceAll('-', '_')
}

export function packageIn(metadata: Metadata, id: string): CargoPackage {
  const pkg = metadata.packages[id]
  if (!pkg) throw new Error(`cargo metadata does not describe ${id}`)
  return pkg
}
