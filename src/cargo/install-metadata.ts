/**
 * Resolves packages for installing. `cargo metadata` on the real workspace would download dev-dependencies, and might
 * write a lock file into sources that are not the user's. So Cargo is given stand-ins: private manifests with the same
 * names, features, patches and other dependencies, beside a copy of the real lock.
 */
import { TpkgError } from '../base/errors'
import { displayPath } from '../files/paths'
import type { Table } from '../inputs/toml'
import { join } from '../os/path'
import type { Cargo } from './client'
import { CARGO_LOCK, lockPreferring, type LockedCrate } from './lock-file'
import { resolveStandIn } from './metadata'
import { aliasOf, packageIn, type CargoPackage, type Metadata } from './model'
import { dependencyTables, workspaceTables } from './stand-in-tables'

/** `outline` is the workspace's metadata without dependencies; `args` go to `cargo metadata`. `pinned` stands in for a lock that is missing. */
export async function installMetadata(
  cargo: Cargo,
  outline: Metadata,
  id: string,
  args: string[],
  pinned: LockedCrate[],
): Promise<Metadata> {
  const { session } = cargo
  const pkg = packageIn(outline, id)
  // As in Cargo, an install does not go by `resolver.lockfile-path`.
  const lockFile = join(outline.root, CARGO_LOCK)
  const lock = cargo.network.ignoreLock ? undefined : (session.reader.text(lockFile) ?? (await lockPreferring(pinned)))
  const manifest = { ...standIn(pkg), ...(await workspaceTables(session, outline)) }
  const subject = `\`${pkg.name}\` ${pkg.version}`
  const telling = cargo.network.asCargo ? 'all' : 'downloads'
  const { metadata, added } = await resolveStandIn(cargo, { '.': manifest }, lock, subject, args, telling)
  if (cargo.network.locked && added.length > 0) {
    const problem = lock === undefined ? 'is missing' : 'is out of date'
    throw new TpkgError(
      'locked',
      `\`${displayPath(session, lockFile)}\` ${problem}, and --locked forbids resolving anew`,
    )
  }

  const { [metadata.current ?? '']: resolved, ...rest } = metadata.packages
  const real = { ...pkg, dependencies: resolved?.dependencies ?? [], mergedFeatures: resolved?.mergedFeatures }
  const { filtered } = metadata
  return { ...outline, packages: { ...rest, [id]: real }, defaultMembers: [id], current: id, filtered }
}

function standIn(pkg: CargoPackage): Table {
  const kept = pkg.dependencies.filter(({ kind }) => kind !== 'dev')
  const aliases = new Set(kept.map(aliasOf))
  const survives = (value: string): boolean => !value.includes('/') || aliases.has(value.replace(/\??\/.*/, ''))
  // Cargo lists the implicit features of optional dependencies too. Those are left out, for Cargo to imply again.
  const stated = Object.entries(pkg.features).filter(
    ([name, values]) => values.join() !== `dep:${name}` || isHidden(pkg, name),
  )
  const features = Object.fromEntries(stated.map(([name, values]) => [name, values.filter(survives)]))
  const rustVersion = pkg.about.rust_version ? { 'rust-version': pkg.about.rust_version } : {}
  return { package: { name: pkg.name, version: pkg.version, ...rustVersion }, features, ...dependencyTables(kept) }
}

/** Whether another feature names the dependency with `dep:`, which stops Cargo from implying a feature for it. */
function isHidden(pkg: CargoPackage, name: string): boolean {
  return Object.entries(pkg.features).some(([other, values]) => other !== name && values.includes(`dep:${name}`))
}
