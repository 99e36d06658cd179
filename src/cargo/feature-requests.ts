/** Shares the command line's features out among the members of a workspace, as Cargo does. */
import { TpkgError } from '../base/errors'
import { didYouMean, quoted } from '../base/text'
import { namedFeatures, type FeatureOptions } from './features'
import { aliasOf, packageIn, parseFeatureValue, type CargoPackage, type Metadata } from './model'

/** The members that a build starts from, each with the feature values that it is given. */
export type FeatureRequests = Map<CargoPackage, string[]>

export function requestedFeatures(
  metadata: Metadata,
  selected: CargoPackage[],
  options: FeatureOptions,
): FeatureRequests {
  const named = namedFeatures(options)
  const malformed = named.find((value) => /^dep:|\/.*\//.test(value))
  if (malformed !== undefined)
    throw new TpkgError('cargo-failed', `\`${malformed}\` cannot be given to --features`, {
      hint: 'write `feature`, `dependency/feature` or `dependency?/feature`',
    })
  const members = selected.filter(({ id }) => metadata.members.includes(id))
  // Under resolver 1 the flags are for the package in the current directory, whichever are selected.
  const current = metadata.resolver === 1 && metadata.current ? packageIn(metadata, metadata.current) : undefined
  const all = (): CargoPackage[] => metadata.members.map((id) => packageIn(metadata, id))
  const shares = current
    ? sharedAround(current, members, named, options)
    : sharedAmong(members.length > 0 ? members : all(), named)

  const requests: FeatureRequests = new Map()
  for (const [pkg, values] of shares) {
    const unknown = values.find((value) => !isOffered(metadata, pkg, value))
    if (unknown !== undefined) throw noSuchFeature([pkg], unknown)
    const rest = options.allFeatures ? Object.keys(pkg.features) : []
    const usesDefault = !options.noDefaultFeatures || (current ?? pkg) !== pkg
    requests.set(pkg, [...values, ...rest, ...(usesDefault ? ['default'] : [])])
  }
  return requests
}

/** Each member takes the values that mean something to it. One that no member takes is an error. */
function sharedAmong(members: CargoPackage[], named: string[]): FeatureRequests {
  const shareOf = (pkg: CargoPackage, value: string): string[] => {
    const { dependency, feature = '' } = parseFeatureValue(value)
    if (dependency !== undefined && dependsOn(pkg, dependency)) return [value]
    const isKnown = hasFeature(pkg, feature) || pkg.dependencies.some((it) => it.optional && aliasOf(it) === feature)
    return isKnown && (dependency ?? pkg.name) === pkg.name ? [feature] : []
  }
  const unknown = named.find((value) => members.every((pkg) => shareOf(pkg, value).length === 0))
  if (unknown !== undefined) throw noSuchFeature(members, unknown)
  return new Map(members.map((pkg) => [pkg, named.flatMap((value) => shareOf(pkg, value))]))
}

/** `member/feature` goes to that member if it is selected, and all else to the current package. */
function sharedAround(
  current: CargoPackage,
  members: CargoPackage[],
  named: string[],
  { asCargo }: FeatureOptions,
): FeatureRequests {
  const shares: FeatureRequests = new Map([current, ...members].map((pkg) => [pkg, []]))
  // Under Cargo, `member/feature` cannot name the current package.
  const nameable = [...shares.keys()].filter((pkg) => pkg !== current || (!asCargo && !dependsOn(pkg, pkg.name)))
  for (const value of named) {
    const { dependency, feature = '' } = parseFeatureValue(value)
    const member = nameable.find(({ name }) => name === dependency)
    shares.get(member ?? current)?.push(member ? feature : value)
  }
  return shares
}

/** Whether a package has the feature that `value` names. A feature of an unresolved dependency is left for Cargo to check. */
function isOffered(metadata: Metadata, pkg: CargoPackage, value: string): boolean {
  const { dependency, feature = '' } = parseFeatureValue(value)
  if (dependency === undefined) return hasFeature(pkg, feature)
  const meant = pkg.dependencies.filter((it) => aliasOf(it) === dependency)
  return (
    meant.length > 0 && meant.every(({ resolved }) => !resolved || hasFeature(packageIn(metadata, resolved), feature))
  )
}

function hasFeature(pkg: CargoPackage, feature: string): boolean {
  return Object.hasOwn(pkg.features, feature)
}

function dependsOn(pkg: CargoPackage, alias: string): boolean {
  return pkg.dependencies.some((dependency) => aliasOf(dependency) === alias)
}

function noSuchFeature(packages: CargoPackage[], value: string): TpkgError {
  const known = packages.flatMap((pkg) => Object.keys(pkg.features))
  const names = quoted(packages.map(({ name }) => name))
  return new TpkgError('cargo-failed', `package ${names} does not have the feature \`${value}\``, {
    hint: didYouMean(value, known) + (known.length > 0 ? `The features are ${quoted(known)}` : 'It has no features'),
  })
}
