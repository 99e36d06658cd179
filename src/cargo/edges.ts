/**
 * Matches declared dependencies with the edges of `cargo metadata`. That leaves an edge out for one of three reasons: the
 * version solver did not turn it on, `--filter-platform` excludes it, or its package has no library.
 */
import { TpkgError } from '../base/errors'
import { dependenciesFirst } from '../base/order'
import { unique } from '../base/text'
import { dirname } from '../os/path'
import { platformMatches } from '../toolchain/cfg'
import type { CargoLock } from './lock-file'
import {
  aliasOf,
  crateNameOf,
  kindOfTarget,
  packageIn,
  parseFeatureValue,
  targetsOf,
  type CargoDependency,
  type CargoPackage,
  type Metadata,
} from './model'
import type { Platforms } from './platforms'
import type { RawNode } from './raw-metadata'

/** The words of a `cfg(…)` whose meaning follows from the triple alone. */
const FIXED_CFGS = /^(cfg|all|any|not|unix|windows|target_(abi|arch|endian|env|family|os|pointer_width|vendor))$/

/** One answer of `cargo metadata`. */
export interface Resolution {
  packages: Map<string, CargoPackage>
  members: string[]
  lock: CargoLock
  /** The feature values that the command line gave the members. */
  requested: string[]
}

/** A package's dependencies, each with `resolved` or `omitted` where Cargo's answer shows which. */
export function placedDependencies(pkg: CargoPackage, node: RawNode, resolution: Resolution): CargoDependency[] {
  const { packages, members, lock, requested } = resolution
  const isMember = members.includes(pkg.id)
  const edgesTo = ({ name, kind, target }: CargoDependency): RawNode['deps'] =>
    node.deps.filter(
      (edge) =>
        packages.get(edge.pkg)?.name === name && edge.dep_kinds.some((it) => it.kind === kind && it.target === target),
    )
  const libraryOf = (id: string): string =>
    packages.get(id)?.targets.find((it) => kindOfTarget(it) === 'lib')?.name ?? ''
  const edges = pkg.dependencies.map((dependency) =>
    edgesTo(dependency).find((edge) => edge.name === crateNameOf(dependency.rename ?? libraryOf(edge.pkg))),
  )
  const values = [...node.features.flatMap((feature) => pkg.features[feature] ?? []), ...(isMember ? requested : [])]
  const turnedOn = new Set(values.map((value) => parseFeatureValue(value).dependency))

  return pkg.dependencies.map((dependency, i) => {
    const { name, path, kind, optional } = dependency
    const atPath = (it: CargoPackage): boolean => it.source === null && dirname(it.manifest_path) === path
    const resolved = edges[i]?.pkg ?? (path === undefined ? undefined : [...packages.values()].find(atPath)?.id)
    if (resolved !== undefined) return { ...dependency, resolved }
    const isSolved = (kind !== 'dev' || isMember) && (!optional || turnedOn.has(aliasOf(dependency)))
    // An unmatched edge may belong to this dependency, in which case it cannot be called omitted.
    if (!isSolved || edgesTo(dependency).some((edge) => !edges.includes(edge))) return dependency
    const reaches = dependenciesFirst(lock.dependencies.get(name) ?? [], (it) => lock.dependencies.get(it) ?? [])
    return { ...dependency, omitted: { reaches } }
  })
}

/** A dependency is on, and `cargo metadata` did not say which package it is. */
class UnplacedDependency extends TpkgError {
  constructor(pkg: CargoPackage, dependency: CargoDependency) {
    super(
      'cargo-failed',
      `cannot tell which package \`${pkg.name}\` means by its dependency \`${aliasOf(dependency)}\``,
      {
        hint: '`cargo metadata` does not list it; build this with Cargo',
      },
    )
  }
}

/** The package that an enabled dependency means. Returns nothing if Cargo left it unlisted because it has no library. */
export function packageOf(
  metadata: Metadata,
  platforms: Platforms,
  pkg: CargoPackage,
  dependency: CargoDependency,
): CargoPackage | undefined {
  if (dependency.resolved !== undefined) return packageIn(metadata, dependency.resolved)
  if (lacksLibrary(metadata, platforms, dependency)) return undefined
  throw new UnplacedDependency(pkg, dependency)
}

export function lacksLibrary(metadata: Metadata, { host, requested }: Platforms, dependency: CargoDependency): boolean {
  const { resolved, omitted, target } = dependency
  if (resolved !== undefined) return targetsOf(packageIn(metadata, resolved), 'lib').length === 0
  if (!omitted || !target || !metadata.filtered) return omitted !== undefined
  // Cargo's filter may use other flags than a unit gets. So it surely kept the edge only if flags cannot affect the `cfg`.
  const names = target.startsWith('cfg(') ? (target.replace(/"[^"]*"/g, '').match(/\w+/g) ?? []) : []
  return names.every((name) => FIXED_CFGS.test(name)) && [host, ...requested].some((it) => platformMatches(target, it))
}

/** Calls `plan` with `--filter-platform` arguments, and again without them if they hid a dependency that is needed. */
export async function withPlatformFilter<T>(platforms: Platforms, plan: (filter: string[]) => Promise<T>): Promise<T> {
  try {
    return await plan(platformFilter(platforms))
  } catch (error) {
    if (error instanceof UnplacedDependency) return plan([])
    throw error
  }
}

export function platformFilter({ host, requested }: Platforms): string[] {
  return unique([host.triple, ...requested.map(({ target, triple }) => target ?? triple)]).map(
    (triple) => `--filter-platform=${triple}`,
  )
}
