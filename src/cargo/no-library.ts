/** Warnings about dependencies that have no library. Cargo builds without them. */
import { unique } from '../base/text'
import { dirname, systemForm } from '../os/path'
import { lacksLibrary } from './edges'
import type { Features } from './features'
import { aliasOf, type CargoDependency, type CargoPackage, type Metadata } from './model'
import type { Platforms } from './platforms'

/** Cargo's warning for each such dependency of `roots`, the packages that the build starts from. */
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
          `${pkg.name} v${pkg.version} (${systemForm(dirname(pkg.manifest_path))}) ignoring invalid dependency ` +
          `\`${aliasOf(dependency)}\` which is missing a lib target`,
      ),
  )
  return unique(warnings)
}

/**
 * A dependency that `cargo metadata` leaves out may still turn features on, and nothing says which. This describes
 * each place where that could matter: a package below it is built without a feature that Cargo's version solver saw.
 */
export function featuresInDoubt(metadata: Metadata, features: Features): string[] {
  const lacksOne = (pkg: CargoPackage, forHost: boolean): boolean =>
    features.isEnabled(pkg, forHost) &&
    !(pkg.mergedFeatures ?? []).every((it) => features.of(pkg, forHost).includes(it))
  const doubtsOf = (dependencies: Set<CargoDependency>, why: string): string[] =>
    [...dependencies].flatMap(({ name, omitted }) =>
      Object.values(metadata.packages)
        .filter((pkg) => omitted?.reaches.includes(pkg.name) && (lacksOne(pkg, false) || lacksOne(pkg, true)))
        .map((pkg) => `the features that \`${name}\`, which ${why}, may turn on in \`${pkg.name}\``),
    )
  const doubts = [
    ...doubtsOf(features.withoutLibrary, 'has no library'),
    ...doubtsOf(features.unavailable, 'is for another platform and has not been downloaded'),
  ]
  return unique(doubts)
}
