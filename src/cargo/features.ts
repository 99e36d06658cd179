/** Works out which features and optional dependencies are on. `cargo metadata` merges them over everything. */
import { TpkgError } from '../system/errors'
import { remembered } from '../system/memo'
import { didYouMean, quoted } from '../system/text'
import { platformMatches } from '../toolchain/cfg'
import { aliasOf, hasProcMacro, packageIn, type CargoDependency, type CargoPackage, type Metadata } from './model'
import type { Platforms } from './platforms'

export interface FeatureOptions {
  /** Features to turn on; an entry may hold several, separated by commas or spaces. */
  features?: string[]
  allFeatures?: boolean
  noDefaultFeatures?: boolean
  /** @internal Do as Cargo does wherever tpkg's own commands differ from it, or fail as `unsupported`. */
  asCargo?: boolean
}

interface Active {
  features: Set<string>
  dependencies: Set<string>
  /** The `a?/f` that wait for `a`. */
  waiting: Map<string, string[]>
  visited: boolean
}

export class Features {
  private readonly active = new Map<string, Active>()
  private readonly queue: (() => void)[] = []
  /** Resolver 1 merges host with target, and counts dev-dependencies and other platforms always. */
  private readonly merging: boolean

  constructor(
    private readonly metadata: Metadata,
    private readonly platforms: Platforms,
    /** The packages whose dev-dependencies count. */
    private readonly withDev: Set<string>,
    /** Let `a?/f` bring `a` in, as Cargo's version solver does and its builds do not. */
    private readonly likeSolver = false,
  ) {
    this.merging = metadata.resolver === 1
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
   * Under resolver 1, other platforms' crates turn features on here too. Where those crates were not downloaded, what
   * they do is what Cargo's solver saw, less what the crates that are here account for.
   */
  enableFromOtherPlatforms(root: CargoPackage, values: string[]): void {
    const here = new Features(this.metadata, this.platforms, this.withDev, true)
    here.enable(root, false, values)
    for (const pkg of Object.values(this.metadata.packages)) {
      const unexplained = (pkg.mergedFeatures ?? []).filter((feature) => !here.state(pkg, false).features.has(feature))
      if (this.state(pkg, false).visited) this.enable(pkg, false, unexplained)
    }
  }

  isOn(pkg: CargoPackage, forHost: boolean, dependency: CargoDependency): boolean {
    return !dependency.optional || this.state(pkg, forHost).dependencies.has(aliasOf(dependency))
  }

  /** Whether a `required-features` entry, `f` or `dep/f`, is met. */
  meets(pkg: CargoPackage, value: string): boolean {
    if (/^dep:|\?\//.test(value))
      throw new TpkgError('cargo-failed', `\`${value}\` cannot stand in \`required-features\` of \`${pkg.name}\``)
    const [name, feature] = value.split('/')
    if (feature === undefined) return this.state(pkg, false).features.has(value)
    const edges = this.edges(pkg, false).filter(({ dependency }) => aliasOf(dependency) === name)
    return edges.some(({ to, forHost }) => to && this.state(to, forHost).features.has(feature))
  }

  private state(pkg: CargoPackage, forHost: boolean): Active {
    const fresh = (): Active => ({ features: new Set(), dependencies: new Set(), waiting: new Map(), visited: false })
    return remembered(this.active, `${forHost && !this.merging} ${pkg.id}`, fresh)
  }

  private edges(
    pkg: CargoPackage,
    forHost: boolean,
  ): { dependency: CargoDependency; to?: CargoPackage; forHost: boolean }[] {
    return pkg.dependencies.flatMap((dependency) => {
      const onHost = forHost || dependency.kind === 'build'
      const platforms = onHost ? [this.platforms.host] : this.platforms.requested
      if (dependency.kind === 'dev' && !this.withDev.has(pkg.id)) return []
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
      const values = [...dependency.features, ...(dependency.uses_default_features ? ['default'] : [])]
      if (to && chosen(dependency)) this.queue.push(() => this.activate(to, forHost, values))
    }
  }

  private apply(pkg: CargoPackage, from: boolean, value: string): void {
    const state = this.state(pkg, from)
    const [, name = '', weak, feature] = /^(?:dep:)?([^/?]*)(\?)?(?:\/(.*))?$/.exec(value) ?? []
    if (feature !== undefined) {
      for (const { dependency, to, forHost } of this.edges(pkg, from)) {
        if (aliasOf(dependency) !== name) continue
        if (weak && this.likeSolver) this.activate(pkg, from, [`dep:${name}`])
        if (weak && !this.isOn(pkg, from, dependency)) remembered(state.waiting, name, () => []).push(value)
        else if (to) this.queue.push(() => this.apply(to, forHost, feature))
        if (dependency.optional && !weak) this.activate(pkg, from, [`dep:${name}`, name])
      }
    } else if (value.startsWith('dep:')) {
      if (state.dependencies.has(name)) return
      state.dependencies.add(name)
      this.activate(pkg, from, state.waiting.get(name) ?? [])
      this.follow(pkg, from, (dependency) => aliasOf(dependency) === name)
    } else if (!state.features.has(name) && Object.hasOwn(pkg.features, name)) {
      state.features.add(name)
      this.activate(pkg, from, pkg.features[name] ?? [])
    }
  }
}

export function namedFeatures({ features = [] }: FeatureOptions): string[] {
  return features.flatMap((list) => list.split(/[\s,]+/)).filter(Boolean)
}

/** Shares the command line's features out among the selected members, as Cargo does. */
export function requestedFeatures(
  metadata: Metadata,
  selected: CargoPackage[],
  options: FeatureOptions,
): Map<CargoPackage, string[]> {
  const named = namedFeatures(options)
  const unused = new Set(named)
  // Under resolver 1 the flags are for the package in the current directory, whichever are selected.
  const current =
    metadata.resolver === 1 && !metadata.virtual && metadata.current ? packageIn(metadata, metadata.current) : undefined
  const requests = new Map<CargoPackage, string[]>()
  for (const pkg of new Set([...(current ? [current] : []), ...selected])) {
    const addressed = (current ?? pkg) === pkg
    const own = named.flatMap((value) => {
      const [name = '', feature] = value.replace('?/', '/').split('/')
      const dependency = feature === undefined ? undefined : pkg.dependencies.find((it) => aliasOf(it) === name)
      const offered = dependency?.resolved === undefined ? undefined : packageIn(metadata, dependency.resolved).features
      const direct = dependency ? !offered || Object.hasOwn(offered, feature ?? '') : Object.hasOwn(pkg.features, value)
      const qualified =
        !(options.asCargo && pkg === current) &&
        name === pkg.name &&
        feature !== undefined &&
        Object.hasOwn(pkg.features, feature)
      if (!(addressed && direct) && !qualified) return []
      unused.delete(value)
      return addressed && direct ? [value] : [feature ?? '']
    })
    const all = options.allFeatures ? Object.keys(pkg.features) : []
    requests.set(pkg, [...own, ...all, ...(options.noDefaultFeatures && addressed ? [] : ['default'])])
  }
  const [unknown] = unused
  if (unknown === undefined) return requests
  const known = selected.flatMap((pkg) => Object.keys(pkg.features))
  throw new TpkgError(
    'cargo-failed',
    `package ${quoted(selected.map(({ name }) => name))} does not have the feature \`${unknown}\``,
    {
      hint:
        didYouMean(unknown, known) + (known.length > 0 ? `The features are ${quoted(known)}` : 'It has no features'),
    },
  )
}
