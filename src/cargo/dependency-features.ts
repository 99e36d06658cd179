/**
 * Resolves what `--features dependency/feature` brings in. `Cargo.lock` covers only the members' own features, so Cargo finds
 * those crates anew in each build, and does not lock them. `cargo metadata` would give the flag to every member that has a
 * dependency of that name. So a stand-in workspace asks for just what the build does, beside a copy of the lock.
 */
import { TpkgError } from '../base/errors'
import { quoted, unique } from '../base/text'
import type { Table } from '../inputs/toml'
import { dirname } from '../os/path'
import { isCargoFailure, type Cargo } from './client'
import type { FeatureRequests } from './feature-requests'
import { lockFileOf } from './lock-file'
import { resolveStandIn } from './metadata'
import { aliasOf, packageIn, parseFeatureValue, type CargoDependency, type CargoPackage, type Metadata } from './model'
import type { StandInWorkspace } from './stand-in'
import { dependencyTables, workspaceTables } from './stand-in-tables'

const PROXY = 'tpkg-request'

/** Adds the missing crates and edges to a workspace's metadata. `filter` goes to `cargo metadata`. */
export async function withDependencyFeatures(
  cargo: Cargo,
  metadata: Metadata,
  requests: FeatureRequests,
  filter: string[],
): Promise<Metadata> {
  const { session } = cargo
  const unsolved = [...requests].flatMap(([pkg, values]) => values.flatMap((it) => unsolvedBy(metadata, pkg, it)))
  if (unsolved.length === 0) return metadata

  const manifests = await manifestsFor(cargo, metadata, requests, unsolved)
  const lock = session.reader.text(lockFileOf(cargo, metadata.root))
  const args = metadata.filtered ? filter : []
  const subject = `the features ${quoted(unique(unsolved.map((it) => `${aliasOf(it)}/${it.features.at(-1)}`)))}`
  const more = await resolveStandIn(cargo, manifests, lock, subject, args).catch((error: unknown) => {
    throw isCargoFailure(error) ? withoutProxies(error as TpkgError) : error
  })
  return merged(metadata, more.metadata)
}

/** The dependencies on which `value` asks for a feature that Cargo's solver has not seen, each with that feature added. */
function unsolvedBy(metadata: Metadata, pkg: CargoPackage, value: string): CargoDependency[] {
  const { dependency: alias, feature = '' } = parseFeatureValue(value)
  return pkg.dependencies
    .filter((it) => aliasOf(it) === alias)
    .filter(({ resolved }) => !resolved || !packageIn(metadata, resolved).mergedFeatures?.includes(feature))
    .map((it) => ({ ...it, features: [...it.features, feature] }))
}

/** One manifest cannot ask for a package twice, so each request gets a member of its own. */
async function manifestsFor(
  { session }: Cargo,
  metadata: Metadata,
  requests: FeatureRequests,
  unsolved: CargoDependency[],
): Promise<StandInWorkspace> {
  const pinned = (dependency: CargoDependency): CargoDependency => {
    const version = dependency.resolved && packageIn(metadata, dependency.resolved).version.replace(/\+.*/, '')
    return { ...dependency, optional: false, req: version ? `=${version}` : dependency.req }
  }
  const rustVersions = unique(metadata.members.flatMap((id) => packageIn(metadata, id).about.rust_version || []))
  const proxies: { package?: Table }[] = [
    ...unsolved.map((dependency) => dependencyTables([pinned(dependency)])),
    // The rest of the build is there so that new versions have to fit the locked ones.
    ...[...requests].flatMap(([pkg, values]) => {
      const features = values.filter((value) => Object.hasOwn(pkg.features, value))
      return [
        { dependencies: { [pkg.name]: { path: dirname(pkg.manifest_path), 'default-features': false, features } } },
        dependencyTables(pkg.dependencies.filter(({ kind }) => kind === 'dev').map(pinned)),
      ] as Table[]
    }),
    // Resolver 3 prefers versions that suit the members' compilers.
    ...rustVersions.map((version) => ({ package: { 'rust-version': version } })),
  ]
  const named = proxies.map((proxy, i): [string, Table] => [
    `${PROXY}-${i}`,
    { ...proxy, package: { name: `${PROXY}-${i}`, version: '0.0.0', ...proxy.package } },
  ])
  const shared = await workspaceTables(session, metadata)
  const workspace = { ...(shared.workspace as Table), members: named.map(([name]) => name) }
  return { '.': { ...shared, workspace, package: { name: PROXY, version: '0.0.0' } }, ...Object.fromEntries(named) }
}

/** Combines two answers of `cargo metadata`. Both come from the same lock, so they agree on every edge that both have. */
function merged(base: Metadata, more: Metadata): Metadata {
  const packages = { ...base.packages }
  for (const pkg of Object.values(more.packages).filter(({ id }) => !more.members.includes(id))) {
    const known = packages[pkg.id]
    if (known && base.members.includes(pkg.id)) continue
    packages[pkg.id] = {
      ...(known ?? pkg),
      mergedFeatures: unique([...(known?.mergedFeatures ?? []), ...(pkg.mergedFeatures ?? [])]),
      dependencies: pkg.dependencies.map((dependency, i) => {
        const before = known?.dependencies[i]
        return before?.resolved || (before?.omitted && !dependency.resolved) ? before : dependency
      }),
    }
  }
  return { ...base, packages }
}

function withoutProxies({ code, message, details }: TpkgError): TpkgError {
  const own = details
    .filter((line) => !(/^\s*(\.\.\. (which|required)|required by)/.test(line) && line.includes(PROXY)))
    .map((line) => line.replace(new RegExp(`(package )?\`${PROXY}[^\`]*\``, 'g'), 'the command line'))
  return new TpkgError(code, message, { details: own })
}
