/** The answer of `cargo metadata`, as far as tpkg reads it. */
import { isTable, isText, isTexts, listOf, shaped } from '../base/shapes'
import { join, ownForm } from '../os/path'
import type { CargoDependency, CargoPackage } from './model'

export interface RawPackage extends CargoPackage, Record<(typeof ABOUT)[number], string | null> {
  authors: string[]
}

export interface RawMetadata {
  packages: RawPackage[]
  workspace_members: string[]
  workspace_default_members: string[]
  workspace_root: string
  resolve: { nodes: RawNode[] } | null
}

export const isRawMetadata = shaped<RawMetadata>({
  packages: listOf(
    shaped<RawPackage>({
      id: isText,
      name: isText,
      version: isText,
      manifest_path: isText,
      features: isTable,
      dependencies: listOf(shaped({ name: isText, features: isTexts })),
      targets: listOf(shaped({ name: isText, kind: isTexts, crate_types: isTexts, src_path: isText })),
    }),
  ),
  workspace_members: isTexts,
  workspace_default_members: isTexts,
  workspace_root: isText,
})

export const ABOUT = [
  'description',
  'homepage',
  'repository',
  'license',
  'license_file',
  'readme',
  'rust_version',
] as const

export interface RawNode {
  id: string
  features: string[]
  deps: { name: string; pkg: string; dep_kinds: Pick<CargoDependency, 'kind' | 'target'>[] }[]
}

/**
 * Changes the paths in Cargo's answer to tpkg's own form. Cargo leaves the `..` in those of a source such as `../vendor`, which
 * would make each checkout see another directory.
 */
export function withOwnPaths(raw: RawMetadata, realpath: (path: string) => string): RawMetadata {
  const direct = (path: string): string => ownForm(path).replace(/^.*\/\.\.\//s, (above) => join(realpath(above), '/'))
  raw.workspace_root = ownForm(raw.workspace_root)
  for (const pkg of raw.packages) {
    const inForm = pkg.source ? direct : ownForm
    pkg.manifest_path = inForm(pkg.manifest_path)
    for (const target of pkg.targets) target.src_path = inForm(target.src_path)
    for (const dependency of pkg.dependencies) dependency.path &&= ownForm(dependency.path)
  }
  return raw
}
