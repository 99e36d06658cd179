/** Gets the sources of one registry crate, which may have no library, through Cargo. */
import { TpkgError } from '../base/errors'
import { shortHash } from '../files/hash'
import { tableAt, type Table } from '../inputs/toml'
import { join } from '../os/path'
import { fetchArchive, findUnpacked } from '../sources/archive'
import { CACHE_DIRS } from '../workcache/settings'
import { listTree } from '../workcache/tree'
import { anyPublishAge, isCargoFailure, runCargo, type Cargo } from './client'
import { lockPreferring, parseCargoLock, writtenLockText, type LockedCrate } from './lock-file'
import { otherIndexOf, registryNameOf } from './registry-name'
import { inStandInWorkspace, type StandIn, type StandInWorkspace } from './stand-in'
import { findVendored, requireChecksums } from './vendored'

export interface RegistryCrate extends LockedCrate {
  dir: string
}

export function fetchCrate(cargo: Cargo, name: string, requirement: string, registry?: string): Promise<RegistryCrate> {
  const subject = `\`crate:${name}\``
  cargo.session.reader.unrepeatable()
  return inStandInWorkspace(cargo, askingFor(name, { version: requirement, registry }), undefined, async (standIn) => {
    try {
      // As in Cargo, a minimum age holds for dependencies and not for a crate that is asked for by name.
      const args = ['generate-lockfile', '--manifest-path', standIn.manifest, ...anyPublishAge(cargo)]
      await runCargo(standIn.cargo, subject, args, cargo.network.asCargo ? 'sources' : 'downloads')
    } catch (error) {
      const found = isCargoFailure(error) && !registry && (await withoutResolving(cargo, name, requirement))
      if (found) return found
      throw error
    }
    const crate = await directDependency(standIn, name)
    if (!crate) throw new TpkgError('package-not-found', `Cargo did not resolve ${subject} to a registry`)
    return { ...crate, dir: (await sourcesOf(cargo, crate, registry)) ?? (await fromVendoring(standIn, crate)) }
  })
}

/** As `fetchCrate`, for a version that is known. Cargo is not started if the sources are on this machine. */
export async function fetchLockedCrate(cargo: Cargo, crate: LockedCrate): Promise<RegistryCrate> {
  const dir =
    (await sourcesOf(cargo, crate, registryNameOf(cargo, crate.source))) ??
    (await inStandInWorkspace(cargo, askingForLocked(crate), await lockPreferring([crate]), (standIn) =>
      fromVendoring(standIn, crate),
    ))
  return { ...crate, dir }
}

/** A stand-in that depends on one version of a registry's crate. */
export function askingForLocked({ name, version, source }: LockedCrate): StandInWorkspace {
  return askingFor(name, { version: `=${version.replace(/\+.*/, '')}`, 'registry-index': otherIndexOf(source) })
}

function askingFor(name: string, spec: Table): StandInWorkspace {
  const dependencies = { [name]: { ...spec, 'default-features': false } }
  const header = { name: 'tpkg-fetch', version: '0.0.0', edition: '2021' }
  return { '.': { package: header, workspace: { resolver: '3' }, dependencies } }
}

async function sourcesOf(cargo: Cargo, crate: LockedCrate, registry: string | undefined): Promise<string | undefined> {
  const vendored = await findVendored(cargo, crate, registry ?? 'crates-io')
  return vendored ? copyOfVendored(cargo, vendored) : fromDownload(cargo, crate, registry)
}

/** The version that the stand-in depends on directly. The lock may hold others, as a crate can depend on its own older self. */
async function directDependency({ cargo, root }: StandIn, name: string): Promise<LockedCrate | undefined> {
  const lock = writtenLockText(cargo, root)
  const version = /name = "tpkg-fetch"[^[]*\[\s*"\S+ ([^\s"]+)/.exec(lock)?.[1]
  return (await parseCargoLock(lock)).crates.find(
    (crate) => crate.name === name && (version ?? crate.version) === crate.version,
  )
}

/** Has Cargo download one crate and none of its dependencies. Returns the version that it chose. */
async function download(cargo: Cargo, spec: string, registry = 'crates-io'): Promise<string | undefined> {
  // `cargo info` ignores a source that replaces the default registry.
  if (tableAt(cargo.config.values, 'source', registry)['replace-with']) return undefined
  try {
    return /^version: (\S+)/m.exec(
      await runCargo(cargo, spec, ['info', spec, `--registry=${registry}`], 'downloads'),
    )?.[1]
  } catch (error) {
    if (isCargoFailure(error)) return undefined
    throw error
  }
}

/** The downloads of a crate in Cargo's cache, at most one for each registry. Cargo does not promise this layout. */
function downloadsOf({ config, session }: Cargo, name: string, version: string): string[] {
  const dir = join(config.home, 'registry', 'cache')
  const paths = session.reader.list(dir).map((registry) => join(dir, registry.name, `${name}-${version}.crate`))
  return paths.filter((path) => session.reader.isFile(path))
}

async function fromDownload(
  cargo: Cargo,
  { name, version, checksum }: LockedCrate,
  registry: string | undefined,
): Promise<string | undefined> {
  const { session } = cargo
  if (!checksum) return undefined
  const known = findUnpacked(session, checksum)
  if (known) return known.dir
  const find = (): string | undefined =>
    downloadsOf(cargo, name, version).find((path) => session.reader.digest(path) === checksum)
  const file = find() ?? (await download(cargo, `${name}@${version}`, registry).then(find))
  return file && (await fetchArchive(session, file, { expected: checksum })).dir
}

/** Fetches a crate without resolving. One whose dependencies were yanked no longer resolves, but its packaged lock may. */
async function withoutResolving(cargo: Cargo, name: string, requirement: string): Promise<RegistryCrate | undefined> {
  if (!/^(\*|=?\d[\w.+-]*)$/.test(requirement)) return undefined
  const version = await download(cargo, requirement === '*' ? name : `${name}@${requirement.replace('=', '')}`)
  const [file, another] = version === undefined ? [] : downloadsOf(cargo, name, version)
  if (version === undefined || !file || another) return undefined
  const { dir, checksum } = await fetchArchive(cargo.session, file, {})
  return { name, version, source: `registry ${checksum}`, checksum, dir }
}

/** Copies a vendored crate into the cache. The original can be edited, so the copy is named by its content. */
function copyOfVendored({ session }: Cargo, vendored: string): Promise<string> {
  const contentsOf = (dir: string): string => {
    const reader = session.reader.bystander()
    return shortHash(listTree(reader, dir).map((name) => [name, reader.digest(join(dir, name))]))
  }
  const contents = contentsOf(vendored)
  requireChecksums(session, vendored)
  return session.cache.directories.provide(`${CACHE_DIRS.sources}/vendored-${contents}`, async (dir) => {
    const { copy } = await import('fs-extra')
    await copy(vendored, dir, { dereference: true })
    if (contentsOf(dir) !== contents)
      throw new TpkgError('checksum-mismatch', `\`${vendored}\` changed while it was being copied`, {
        hint: 'try again',
      })
  })
}

/** Gets a crate through `cargo vendor`. That works for every kind of registry, but downloads all its dependencies too. */
function fromVendoring({ cargo, manifest }: StandIn, crate: LockedCrate): Promise<string> {
  const { directories, scratch } = cargo.session.cache
  const cacheName = `${CACHE_DIRS.sources}/crate-${shortHash([crate, cargo.config.values.source])}`
  return directories.provide(cacheName, async (dir) => {
    const vendor = scratch.next()
    await runCargo(
      cargo,
      `\`crate:${crate.name}\``,
      ['vendor', '--respect-source-config', '--versioned-dirs', '--manifest-path', manifest, vendor],
      'downloads',
    )
    const { copy } = await import('fs-extra')
    await copy(join(vendor, `${crate.name}-${crate.version}`), dir)
  })
}
