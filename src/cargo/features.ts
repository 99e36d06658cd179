/** Works out which features and optional dependencies are on. `cargo metadata` merges them over everything. */
import { TpkgError, unsupported } from '../base/errors'
import { once, remembered } from '../base/memo'
import { platformMatches } from '../toolchain/cfg'
import { lacksLibrary, packageOf } from './edges'
import {
  aliasOf,
  hasProcMacro,
  isProcMacro,
  packageIn,
  parseFeatureValue,
  type CargoDependency,
  type CargoPackage,
  type Metadata,
} from './model'
import type { Platforms } from './platforms'

export interface FeatureOptions {
  /** Features to turn on; an entry may hold several, separated by commas or spaces. */
  features?: string[]
  allFeatures?: boolean
  noDefaultFeatures?: boolean
  /** @internal Do as Cargo does wherever tpkg's own commands differ from it, or fail as `unsupported`. */
  asCargo?: boolean
}

/** The roots' dev-dependencies are `built` for tests, `resolved` for any other build, and `absent` from an install. */
export type DevDependencies = 'built' | 'resolved' | 'absent'

interface Active {
  features: Set<string>
  dependencies: Set<string>
  /** By dependency `a`, the weak values `a?/f` that apply once `a` is turned on. */
  waiting: Map<string, string[]>
  visited: boolean
}

interface Edge {
  dependency: CargoDependency
  to?: CargoPackage
  forHost: boolean
}

export class Features {
  /** The dependencies that are on, and that are not listed because they have no library. */
  readonly withoutLibrary = new Set<CargoDependency>()
  /** The dependencies for other platforms that count under resolver 1, and that could not be downloaded. */
  readonly unavailable = new Set<CargoDependency>()
  private readonly active = new Map<string, Active>()
  private readonly queue: (() => void)[] = []
  /** Resolver 1 merges host with target, and counts dev-dependencies and other platforms always. */
  private readonly merging: boolean
  /** The packages that the build starts from, each with its feature values. */
  private readonly roots = new Map<CargoPackage, string[]>()
  /** The same build as Cargo's version solver sees it. */
  private readonly solver = once(() => {
    const solver = new Features(this.metadata, this.platforms, this.withDev, true)
    solver.enableRoots(this.roots)
    return solver
  })

  constructor(
    private readonly metadata: Metadata,
    private readonly platforms: Platforms,
    private readonly withDev: DevDependencies,
    /** Merge everything, and let `a?/f` bring `a` in, as Cargo's version solver does and its builds do not. */
    private readonly likeSolver = false,
  ) {
    this.merging = metadata.resolver === 1 || likeSolver
  }

  /** Turns on the members that a build starts from. */
  enableRoots(requests: Map<CargoPackage, string[]>): void {
    for (const [pkg, values] of requests) this.roots.set(pkg, values)
    for (const [pkg, values] of requests)
      for (const forHost of pkg.targets.some(isProcMacro) ? [false, true] : [false]) this.enable(pkg, forHost, values)
  }

  /** Turns on a package with some feature values, and all that follows. */
  enable(pkg: CargoPackage, forHost: boolean, values: string[]): void {
    this.activate(pkg, forHost, values)
    for (let step; (step = this.queue.pop());) step()
  }

  of(pkg: CargoPackage, forHost: boolean): string[] {
    return [...this.state(pkg, forHost).features].sort()
  }

  /**
   * Under resolver 1, other platforms' crates turn features on here too. If those crates were not downloaded, this infers
   * their effect: the features that Cargo's solver saw, and that the downloaded crates do not account for.
   */
  enableFromOtherPlatforms(): void {
    const here = this.solver()
    for (const pkg of Object.values(this.metadata.packages)) {
      const unexplained = (pkg.mergedFeatures ?? []).filter((feature) => !here.state(pkg, false).features.has(feature))
      if (this.state(pkg, false).visited) this.enable(pkg, false, unexplained)
    }
  }

  isEnabled(pkg: CargoPackage, forHost: boolean): boolean {
    return this.state(pkg, forHost).visited
  }

  /** Whether Cargo's version solver takes a package into this build, even if only for another platform. */
  isSolved(pkg: CargoPackage): boolean {
    return this.solver().isEnabled(pkg, false)
  }

  /**
   * The dependencies of a package that Cargo's version solver turns on. As in Cargo, all those that lead to one package count
   * if one of them is of use on this build's platforms.
   */
  solvedDependencies(pkg: CargoPackage, withDev = true): CargoDependency[] {
    const { host, requested } = this.platforms
    const solver = this.solver()
    const all = solver
      .edges(pkg, false)
      .flatMap(({ dependency }) => (solver.isOn(pkg, false, dependency) ? dependency : []))
    const used = all.filter(
      ({ kind, target }) =>
        (kind !== 'dev' || (withDev && this.withDev === 'built')) &&
        (!target || [host, ...requested].some((platform) => platformMatches(target, platform))),
    )
    return all.filter((it) => used.some((other) => other === it || (it.resolved && it.resolved === other.resolved)))
  }

  isOn(pkg: CargoPackage, forHost: boolean, dependency: CargoDependency): boolean {
    return !dependency.optional || this.state(pkg, forHost).dependencies.has(aliasOf(dependency))
  }

  /** The dependencies that are on in a package, each with the package that it means. */
  edgesOn(pkg: CargoPackage, forHost: boolean): { dependency: CargoDependency; to: CargoPackage }[] {
    return this.edges(pkg, forHost).flatMap(({ dependency, to }) =>
      to && this.isOn(pkg, forHost, dependency) ? { dependency, to } : [],
    )
  }

  /** Whether a `required-features` entry, `f` or `dep/f`, is met. */
  meets(pkg: CargoPackage, value: string, withDev: boolean): boolean {
    if (/^dep:|\?\//.test(value))
      throw new TpkgError('cargo-failed', `\`${value}\` cannot stand in \`required-features\` of \`${pkg.name}\``)
    const [name, feature] = value.split('/')
    if (feature === undefined) return this.state(pkg, false).features.has(value)
    return this.solvedDependencies(pkg, withDev).some((dependency) => {
      if (aliasOf(dependency) !== name) return false
      if (lacksLibrary(this.metadata, this.platforms, dependency) && dependency.resolved === undefined)
        throw unsupported(`\`${value}\` in \`required-features\`, since \`${name}\` has no library`)
      if (dependency.resolved === undefined) return false
      const to = packageIn(this.metadata, dependency.resolved)
      return this.state(to, dependency.kind === 'build' || to.targets.some(isProcMacro)).features.has(feature)
    })
  }

  private state(pkg: CargoPackage, forHost: boolean): Active {
    const fresh = (): Active => ({ features: new Set(), dependencies: new Set(), waiting: new Map(), visited: false })
    return remembered(this.active, `${forHost && !this.merging} ${pkg.id}`, fresh)
  }

  private edges(pkg: CargoPackage, forHost: boolean): Edge[] {
    const withDev = this.roots.has(pkg) && (this.merging ? this.withDev !== 'absent' : this.withDev === 'built')
    return pkg.dependencies.flatMap((dependency) => {
      const onHost = forHost || dependency.kind === 'build'
      const platforms = onHost ? [this.platforms.host] : this.platforms.requested
      if (dependency.kind === 'dev' && !withDev) return []
      const { target } = dependency
      if (target && !this.merging && !platforms.some((platform) => platformMatches(target, platform))) return []
      const to = dependency.resolved === undefined ? undefined : packageIn(this.metadata, dependency.resolved)
      return [{ dependency, to, forHost: onHost || (to !== undefined && hasProcMacro(to)) }]
    })
  }

  private activate(pkg: CargoPackage, forHost: boolean, values: string[]): void {
    for (const value of values) this.queue.push(() => this.apply(pkg, forHost, value))
    const state = this.state(pkg, forHost)
    if (state.visited) return
    state.visited = true
    this.follow(pkg, forHost, (dependency) => !dependency.optional)
  }

  private follow(pkg: CargoPackage, from: boolean, chosen: (dependency: CargoDependency) => boolean): void {
    for (const { dependency, to, forHost } of this.edges(pkg, from)) {
      if (!chosen(dependency)) continue
      const values = [...dependency.features, ...(dependency.uses_default_features ? ['default'] : [])]
      // Where all platforms are merged, the crates of the others may be unlisted. The unit graph checks the rest.
      const mayBeUnlisted = this.likeSolver || (this.merging && dependency.target !== null && this.metadata.filtered)
      if (to) this.queue.push(() => this.activate(to, forHost, values))
      else if (!mayBeUnlisted && !packageOf(this.metadata, this.platforms, pkg, dependency))
        this.withoutLibrary.add(dependency)
      else if (mayBeUnlisted && this.withDev !== 'absent') this.unavailable.add(dependency)
    }
  }

  private apply(pkg: CargoPackage, from: boolean, value: string): void {
    const state = this.state(pkg, from)
    const { dependency: name, feature, weak } = parseFeatureValue(value)
    if (name !== undefined && feature !== undefined) {
      for (const { dependency, to, forHost } of this.edges(pkg, from)) {
        if (aliasOf(dependency) !== name) continue
        if (weak && this.likeSolver) this.activate(pkg, from, [`dep:${name}`])
        if (weak && !this.isOn(pkg, from, dependency)) remembered(state.waiting, name, () => []).push(value)
        else if (to) this.queue.push(() => this.apply(to, forHost, feature))
        if (dependency.optional && !weak) this.activate(pkg, from, [`dep:${name}`, name])
      }
    } else if (name !== undefined) {
      if (state.dependencies.has(name)) return
      state.dependencies.add(name)
      this.activate(pkg, from, state.waiting.get(name) ?? [])
      this.follow(pkg, from, (dependency) => aliasOf(dependency) === name)
    } else if (!state.features.has(value) && Object.hasOwn(pkg.features, value)) {
      state.features.add(value)
      this.activate(pkg, from, pkg.features[value] ?? [])
    }
  }
}

export function namedFeatures({ features = [] }: FeatureOptions): string[] {
  return features.flatMap((list) => list.split(/[\s,]+/)).filter(Boolean)
}

export function hasFeatureFlags(options: FeatureOptions): boolean {
  return Boolean(namedFeatures(options).length > 0 || options.allFeatures || options.noDefaultFeatures)
}
