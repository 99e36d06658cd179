/** A target whose `required-features` name something that does not exist can never be built. */
import { TpkgError } from '../../base/errors'
import { didYouMean } from '../../base/text'
import { aliasOf, packageIn, type CargoPackage, type Metadata } from '../../cargo/model'
import { isFetched } from '../../packages/located'
import type { PlanContext } from '../context'
import type { Planned } from './planned'

/** Returns the warnings, and fails for `dep:` or `?/`, which are not allowed there. As in Cargo, an install is not checked. */
export function requiredFeatureWarnings(
  { intent }: PlanContext,
  metadata: Metadata,
  { root, candidates }: Planned,
): string[] {
  if (intent === 'install' || isFetched(root)) return []
  return candidates.flatMap(({ pkg, target }) =>
    (target['required-features'] ?? []).flatMap((value) => {
      const subject = `\`${value}\` in the \`required-features\` of \`${target.name}\``
      if (/^dep:[^/]*$|\?\//.test(value))
        throw new TpkgError('cargo-failed', `${subject} is not allowed, in package \`${pkg.name}\``, {
          hint: 'write `feature` or `dependency/feature`, without `dep:` and `?`',
        })
      const fault = faultOf(metadata, pkg, value)
      return fault === undefined ? [] : `${subject} can never be on: ${fault}`.trimEnd()
    }),
  )
}

function faultOf(metadata: Metadata, pkg: CargoPackage, value: string): string | undefined {
  const [, alias, feature = value] = /^([^/]*)\/(.*)$/s.exec(value) ?? []
  if (alias === undefined) return Object.hasOwn(pkg.features, feature) ? undefined : lacking(pkg, feature)
  const declared = pkg.dependencies.filter((it) => aliasOf(it) === alias)
  if (declared.length === 0) return `package \`${pkg.name}\` has no dependency \`${alias}\``
  const id = declared.find(({ resolved }) => resolved)?.resolved
  // The features of a package that no build here can need are not known.
  if (id === undefined) return undefined
  const other = packageIn(metadata, id)
  const isOptional = other.dependencies.some((it) => it.optional && aliasOf(it) === feature)
  return isOptional || Object.hasOwn(other.features, feature) ? undefined : lacking(other, feature)
}

function lacking({ name, features }: CargoPackage, feature: string): string {
  return `package \`${name}\` has no feature \`${feature}\`\n${didYouMean(feature, Object.keys(features))}`
}
