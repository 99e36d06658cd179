/** Tells which imports of Cargo packages are on in a build, and who turned each of their features on. */
import { remembered } from '../base/memo'
import { requestedFeatures } from '../cargo/feature-requests'
import { Features, namedFeatures } from '../cargo/features'
import { aliasOf, hasProcMacro, packageIn, parseFeatureValue, type CargoPackage, type Metadata } from '../cargo/model'
import type { Project } from '../plan/project'
import { placeOf } from './declarations'
import type { DependencyGraph, GraphNode } from './graph'
import type { Survey } from './survey'

/** One reason for which a feature is on. */
export interface FeatureCause {
  /** The package that asks for it, which may be the feature's own. `null` is the command line. */
  by: string | null
  /** The feature of that package which does so, if it is not the import itself. */
  through: string | null
  /** The file and line of the import, if it is the user's own. */
  place: string | null
}

export class FeatureCauses {
  /** For each package of the build, its features and why each is on. */
  readonly features = new Map<GraphNode, Map<string, FeatureCause[]>>()
  /** For each Cargo package of the build, those of its dependencies that are on. */
  readonly imports = new Map<GraphNode, Set<GraphNode>>()

  private constructor(
    private readonly project: Project,
    private readonly graph: DependencyGraph,
  ) {}

  /** The build is that of every target of every member, with the project's features and platform. */
  static async of(project: Project, { graph, roots }: Survey): Promise<FeatureCauses> {
    const causes = new FeatureCauses(project, graph)
    const platforms = await project.platforms()
    for (const surveyed of roots) {
      if (surveyed.kind === 'cargo') {
        const { metadata } = surveyed
        const members = metadata.members.map((id) => packageIn(metadata, id))
        const requests = requestedFeatures(metadata, members, project.options)
        const features = new Features(metadata, platforms, 'built')
        features.enableRoots(requests)
        const isTyped = project.options.allFeatures || namedFeatures(project.options).length > 0
        for (const [pkg, values] of requests)
          for (const value of values)
            causes.askFor(features, pkg, false, value, isTyped && value !== 'default' ? null : pkg.name)
        causes.takeIn(metadata, features)
      }
      for (const { metadata, imports, ids, uses } of surveyed.kind === 'plain' ? surveyed.resolutions : []) {
        const features = new Features(metadata, platforms, 'absent')
        for (const [i, request] of imports.entries()) {
          const pkg = metadata.packages[ids[i] ?? '']
          if (!pkg) continue
          const values = [...request.features, ...(request.defaultFeatures ? ['default'] : [])]
          features.enable(pkg, request.forHost || hasProcMacro(pkg), values)
          for (const { importer, found } of uses[i] ?? [])
            for (const value of values) causes.add(pkg, value, { by: importer.id, through: null, place: found.place })
        }
        causes.takeIn(metadata, features)
      }
    }
    return causes
  }

  private takeIn(metadata: Metadata, features: Features): void {
    for (const pkg of Object.values(metadata.packages)) {
      for (const forHost of [false, true].filter((it) => features.isEnabled(pkg, it))) {
        const imports = remembered(this.imports, this.graph.crate(pkg), () => new Set())
        for (const { dependency, to } of features.edgesOn(pkg, forHost)) {
          imports.add(this.graph.crate(to))
          const place = metadata.members.includes(pkg.id)
            ? placeOf(this.project.session, pkg.manifest_path, dependency)
            : null
          for (const value of [...dependency.features, ...(dependency.uses_default_features ? ['default'] : [])])
            this.add(to, value, { by: pkg.name, through: null, place })
        }
        for (const through of features.of(pkg, forHost))
          for (const value of pkg.features[through] ?? []) this.askFor(features, pkg, forHost, value, pkg.name, through)
      }
    }
  }

  /** `value` is an entry of a feature's list, or of `--features`. */
  private askFor(
    features: Features,
    pkg: CargoPackage,
    forHost: boolean,
    value: string,
    by: string | null,
    through: string | null = null,
  ): void {
    const { dependency: alias, feature, weak } = parseFeatureValue(value)
    const cause = { by, through, place: null }
    if (feature === undefined) return
    if (alias === undefined) return this.add(pkg, feature, cause)
    for (const { dependency, to } of features.edgesOn(pkg, forHost).filter((it) => aliasOf(it.dependency) === alias)) {
      this.add(to, feature, cause)
      if (dependency.optional && !weak) this.add(pkg, alias, cause)
    }
  }

  private add(pkg: CargoPackage, feature: string, cause: FeatureCause): void {
    if (!Object.hasOwn(pkg.features, feature)) return
    const own = remembered(this.features, this.graph.crate(pkg), () => new Map<string, FeatureCause[]>())
    const causes = remembered(own, feature, () => [])
    if (!causes.some((it) => JSON.stringify(it) === JSON.stringify(cause))) causes.push(cause)
  }
}
