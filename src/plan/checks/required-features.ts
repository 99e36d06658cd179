/** A target whose `required-features` name something that does not exist can never be built. */
import { TpkgError } from '../../base/errors'
import { didYouMean } from '../../base/text'
import { aliasOf, packageIn, type CargoPackage, type Metadata } from '../../cargo/model'
import { isFetched } from '../../packages/located'
import type { PlanContext } from '../context'
import type { Planned } from './planned'
import { cargoTitle, type Warning } from './wording'

/** Returns the warnings, and fails for `dep:` or `?/`, which are not allowed there. As in Cargo, an install is not checked. */
export function requiredFeatureWarnings(
  { intent }: PlanContext,
  metadata: Metadata,
  { root, candidates }: Planned,
): Warning[] {
  if (intent === 'install' || isFetched(root)) return []
  return candidates.flatMap(({ pkg, target }) =>
    (target['required-features'] ?? []).flatMap((value) => {
      const subject = `\`${value}\` in the \`required-features\` of \`${target.name}\``
      if (/^dep:[^/]*$|\?\//.test(value))
        throw new TpkgError('cargo-failed', `${subject} is not allowed, in package \`${pkg.name}\``, {
          hint: 'write `feature` or `dependency/feature`, without `dep:` and `?`',
        })
      const fault = faultOf(metadata, pkg, value)
      if (!fault) return []
      return {
        own: `${subject} can never be on: ${fault.own}`.trimEnd(),
        cargo: `invalid feature \`${value}\` in required-features of target \`${target.name}\`: ${fault.cargo}`,
      }
    }),
  )
}

function faultOf(metadata: Metadata, pkg: CargoPackage, value: string): Warning | undefined {
  const [, alias, feature = value] = /^([^/]*)\/(.*)$/s.exec(value) ?? []
  if (alias === undefined)
    return Object.hasOwn(pkg.features, feature)
      ? undefined
      : lacking(pkg, feature, `\`${feature}\` is not present in [features] section`)
  const declared = pkg.dependencies.filter((it) => aliasOf(it) === alias)
  if (declared.length === 0)
    return {
      own: `package \`${pkg.name}\` has no dependency \`${alias}\``,
      cargo: `dependency \`${alias}\` does not exist`,
    }
  const id = declared.find(({ resolved }) => resolved)?.resolved
  // The features of a package that no build here can need are not known.
  if (id === undefined) return undefined
  const other = packageIn(metadata, id)
  const isOptional = other.dependencies.some((it) => it.optional && aliasOf(it) === feature)
  if (isOptional || Object.hasOwn(other.features, feature)) return undefined
  return lacking(other, feature, `feature \`${feature}\` does not exist in package \`${cargoTitle(other)}\``)
}

function lacking({ name, features }: CargoPackage, feature: string, cargo: string): Warning {
  return {
    own: `package \`${name}\` has no feature \`${feature}\`\n${didYouMean(feature, Object.keys(features))}`,
    cargo,
  }
}
