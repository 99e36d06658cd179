/** Builds Cargo's unit graph: which target of which package is compiled how, and against what. */
import { remembered } from '../base/memo'
import { compareText } from '../base/text'
import { platformMatches } from '../toolchain/cfg'
import type { Platform } from '../toolchain/platform'
import type { CargoConfig } from './config'
import { packageOf } from './edges'
import type { Features } from './features'
import { linksOverride } from './links-override'
import {
  crateNameOf,
  isImportable,
  isProcMacro,
  kindOfTarget,
  targetsOf,
  type CargoDependency,
  type CargoPackage,
  type CargoTarget,
  type Metadata,
} from './model'
import type { Platforms } from './platforms'
import type { Profile, Profiles } from './profiles'

export type Mode = 'build' | 'check' | 'test' | 'check-test' | 'doctest' | 'run-custom-build'

export interface Node {
  pkg: CargoPackage
  target: CargoTarget
  mode: Mode
  /** Whether it runs on the machine that builds. */
  onHost: boolean
  platform: Platform
  profile: Profile
  features: string[]
  /** A library that it imports has a `name`. The rest are scripts and programs that must be there first. */
  deps: { node: Node; name?: string }[]
}

type Root = Pick<Node, 'pkg' | 'target' | 'mode'>

/** How a unit is to be built, which its dependencies inherit. */
interface Purpose {
  hostProfile: boolean
  hostFeatures: boolean
  onHost: boolean
  unwind: boolean
}

const FOR_TARGET: Purpose = { hostProfile: false, hostFeatures: false, onHost: false, unwind: false }
const FOR_HOST: Purpose = { hostProfile: true, hostFeatures: true, onHost: true, unwind: true }

export class Graph {
  /** Nodes are made at once but linked later, so that a deep graph needs no deep stack. */
  private readonly unlinked: (() => void)[] = []
  private readonly nodes = new Map<string, Node>()

  constructor(
    private readonly metadata: Metadata,
    private readonly platforms: Platforms,
    private readonly features: Features,
    private readonly profiles: Profiles,
    private readonly config: CargoConfig,
    private readonly isLocal: (pkg: CargoPackage) => boolean,
  ) {}

  /** The nodes of the targets that were asked for. With `testing`, none of them aborts on panic. */
  roots(choices: Root[], testing: boolean): Node[] {
    // Cargo visits packages by name, and the first visitor decides the profile of a script run that two share.
    for (const choice of choices.toSorted((a, b) => compareText(a.pkg.name, b.pkg.name))) this.root(choice, testing)
    return choices.map((choice) => this.root(choice, testing))
  }

  private root({ pkg, target, mode }: Root, testing: boolean): Node {
    const unwind = testing || mode.includes('test')
    const purpose = isProcMacro(target) ? FOR_HOST : { ...FOR_TARGET, unwind }
    return this.linked(this.node(pkg, target, mode, purpose, { ...purpose, hostProfile: false }))
  }

  /** A package's library, as the dependency of something outside this graph. */
  library(pkg: CargoPackage, mode: Mode, use: { forHost: boolean; unwind: boolean }): Node | undefined {
    const node = this.libraryFor(pkg, mode, use.forHost ? FOR_HOST : { ...FOR_TARGET, unwind: use.unwind })
    return node && this.linked(node)
  }

  private linked(node: Node): Node {
    for (let link; (link = this.unlinked.pop());) link()
    return node
  }

  /** Dependencies inherit `purpose`, and the node's profile follows `own`. They differ only for a macro that is a root. */
  private node(pkg: CargoPackage, target: CargoTarget, mode: Mode, purpose: Purpose, own = purpose): Node {
    const key = [
      pkg.id,
      target.kind[0],
      target.name,
      mode,
      own.hostProfile,
      purpose.hostProfile,
      purpose.hostFeatures,
      purpose.onHost,
      purpose.unwind,
    ].join()
    return remembered(this.nodes, key, () => {
      const { name, version } = pkg
      const member = this.metadata.members.includes(pkg.id)
      const node: Node = {
        pkg,
        target,
        mode,
        onHost: purpose.onHost,
        deps: [],
        platform: purpose.onHost ? this.platforms.host : this.platforms.target,
        profile: this.profiles.of({
          name,
          version,
          member,
          local: this.isLocal(pkg),
          forHost: own.hostProfile,
          unwind: own.unwind,
        }),
        features: this.features.of(pkg, purpose.hostFeatures),
      }
      this.unlinked.push(
        () =>
          (node.deps = mode === 'run-custom-build' ? this.scriptNeeds(node, purpose) : this.needs(node, purpose, own)),
      )
      return node
    })
  }

  private libraryFor(pkg: CargoPackage, mode: Mode, purpose: Purpose): Node | undefined {
    const [lib] = targetsOf(pkg, 'lib')
    if (!lib) return undefined
    if (isProcMacro(lib)) return this.node(pkg, lib, 'build', FOR_HOST)
    return this.node(pkg, lib, mode.startsWith('check') ? 'check' : 'build', purpose)
  }

  private scriptRun(pkg: CargoPackage, purpose: Purpose, own = purpose): Node[] {
    // How the library panics makes no difference to its script, so tests and programs share one run.
    return targetsOf(pkg, 'custom-build').map((script) =>
      this.node(pkg, script, 'run-custom-build', { ...purpose, unwind: true }, { ...own, unwind: true }),
    )
  }

  /** Whether a macro's test reuses the macro's script run. It does if that was planned first, with the same profile variables. */
  private sharesHostScript({ pkg, target, mode, profile }: Node): boolean {
    if (!isProcMacro(target) || mode === 'build') return false
    const told = ({ optLevel, debuginfo, debugAssertions }: Profile): string =>
      [optLevel, debuginfo, debugAssertions].join()
    return [...this.nodes.values()].some(
      (it) =>
        it.pkg === pkg &&
        it.mode === 'run-custom-build' &&
        it.profile.optionalDebuginfo &&
        told(it.profile) === told(profile),
    )
  }

  private dependencies(
    { pkg, platform }: Node,
    purpose: Purpose,
    kinds: CargoDependency['kind'][],
  ): [CargoDependency, CargoPackage][] {
    return pkg.dependencies.flatMap((dependency): [CargoDependency, CargoPackage][] => {
      const { kind, target } = dependency
      const wanted = kinds.includes(kind) && (!target || platformMatches(target, platform))
      if (!wanted || !this.features.isOn(pkg, purpose.hostFeatures, dependency)) return []
      const to = packageOf(this.metadata, this.platforms, pkg, dependency)
      return to ? [[dependency, to]] : []
    })
  }

  private needs(node: Node, purpose: Purpose, own: Purpose): Node['deps'] {
    const { pkg, target, mode } = node
    const kind = kindOfTarget(target)
    const withDev = mode.includes('test') || ['test', 'bench', 'example'].includes(kind)
    const kinds: CargoDependency['kind'][] = kind === 'custom-build' ? ['build'] : withDev ? [null, 'dev'] : [null]
    const deps: Node['deps'] = []
    const add = (library: Node | undefined, rename?: string | null): void => {
      const name = library && crateNameOf(rename ?? library.target.name)
      if (library && !deps.some((dep) => dep.node === library && dep.name === name)) deps.push({ node: library, name })
    }
    for (const [dependency, to] of this.dependencies(node, purpose, kinds)) {
      // A package that is its own dev-dependency keeps its name.
      add(
        this.libraryFor(to, mode, kind === 'custom-build' ? FOR_HOST : purpose),
        to === pkg ? null : dependency.rename,
      )
    }
    if (kind === 'custom-build') return deps

    deps.push(
      ...this.scriptRun(pkg, purpose, this.sharesHostScript(node) ? purpose : own).map((run) => ({ node: run })),
    )
    if (kind === 'lib' && mode !== 'doctest') return deps
    if (isImportable(targetsOf(pkg, 'lib')[0]?.crate_types ?? [])) add(this.libraryFor(pkg, mode, purpose))
    if (mode === 'test' && (kind === 'test' || kind === 'bench')) {
      const programs = targetsOf(pkg, 'bin').filter((bin) => this.isBuildable(pkg, bin, false))
      deps.push(...programs.map((bin) => ({ node: this.node(pkg, bin, 'build', FOR_TARGET) })))
    }
    return deps
  }

  /** A script needs its own program, and the scripts of the dependencies that tell it of their native libraries. */
  private scriptNeeds(node: Node, purpose: Purpose): Node['deps'] {
    if (linksOverride(this.config, node.platform.triple, node.pkg.links)) return []
    const program = this.node(node.pkg, node.target, 'build', { ...FOR_HOST, hostFeatures: purpose.hostFeatures })
    const linking = this.dependencies(node, purpose, [null]).flatMap(([, to]) => {
      const [lib] = targetsOf(to, 'lib')
      return to.links && lib && isImportable(lib.crate_types)
        ? this.scriptRun(to, isProcMacro(lib) ? FOR_HOST : purpose)
        : []
    })
    return [program, ...new Set(linking)].map((it) => ({ node: it }))
  }

  /** Whether a target's `required-features` are on. Without `withDev`, features that dev-dependencies turn on do not count. */
  isBuildable(pkg: CargoPackage, target: CargoTarget, withDev = true): boolean {
    return (target['required-features'] ?? []).every((value) => this.features.meets(pkg, value, withDev))
  }
}
