/** What there is to say about dependencies that have no library. Cargo builds without them. */
import { dirname } from 'node:path'
import { unique } from '../system/text'
import { lacksLibrary } from './edges'
import type { Features } from './features'
import type { Node } from './graph'
import { aliasOf, type CargoPackage, type Metadata } from './model'
import type { Platforms } from './platforms'

/** Cargo's warnings, which are about the packages that the command line gives features to. */
export function noLibraryWarnings(
  metadata: Metadata,
  platforms: Platforms,
  features: Features,
  roots: CargoPackage[],
): string[] {
  const warnings = roots.flatMap((pkg) =>
    features
      .solvedDependencies(pkg)
      .filter((dependency) => lacksLibrary(metadata, platforms, dependency))
      .map(
        (dependency) =>
          `${pkg.name} v${pkg.version} (${dirname(pkg.manifest_path)}) ignoring invalid dependency ` +
          `\`${aliasOf(dependency)}\` which is missing a lib target`,
      ),
  )
  return unique(warnings)
}

/**
 * Such a dependency still turns features on in its own dependencies, and `cargo metadata` does not say which. This describes
 * each place where that could matter: a package below it is built without a feature that Cargo's version solver saw.
 */
export function featuresInDoubt(features: Features, nodes: Node[]): string[] {
  const doubts = [...features.withoutLibrary].flatMap((dependency) =>
    nodes
      .filter(({ pkg }) => dependency.omitted?.reaches.includes(pkg.name))
      .filter(({ pkg, features: on }) => pkg.mergedFeatures?.some((feature) => !on.includes(feature)))
      .map(
        ({ pkg }) => `the features that \`${dependency.name}\`, which has no library, may turn on in \`${pkg.name}\``,
      ),
  )
  return unique(doubts)
}
