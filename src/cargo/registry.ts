/** Gets the sources of one registry crate, which may have no library, through Cargo. */
import { dirname, join } from 'node:path'
import { TpkgError } from '../system/errors'
import { entriesOf, statOf } from '../system/facts'
import { digestFile, shortHash } from '../system/hash'
import { fetchArchive, findUnpacked } from '../sources/archive'
import { SHELF_DIRS } from '../workcache/trim'
import { runCargo, type Cargo } from './client'
import { inPrivateWorkspace, lockedBeside, type LockedCrate } from './private'

export interface RegistryCrate extends LockedCrate {
  dir: string
}

export function fetchCrate(cargo: Cargo, name: string, requirement: string): Promise<RegistryCrate> {
  const subject = `\`crate:${name}\``
  const root = {
    package: { name: 'tpkg-fetch', version: '0.0.0', edition: '2021' },
    workspace: { resolver: '3' },
    dependencies: { [name]: { version: requirement, 'default-features': false } },
  }
  cargo.session.observer.unrepeatable()
  return inPrivateWorkspace(cargo, { '.': root }, undefined, async (manifest) => {
    await runCargo(cargo, subject, ['generate-lockfile', '--manifest-path', manifest], true)
    const crate = await directDependency(manifest, name)
    if (!crate) throw new TpkgError('package-not-found', `Cargo did not resolve ${subject} to a registry`)
    return {
      ...crate,
      dir: (await fromDownload(cargo, crate)) ?? (await fromVendoring(cargo, crate, manifest, subject)),
    }
  })
}

/** A crate may depend on another version of itself, so the root's own entry in the lock decides. */
async function directDependency(manifest: string, name: string): Promise<LockedCrate | undefined> {
  const { readFile } = await import('node:fs/promises')
  const lock = await readFile(join(dirname(manifest), 'Cargo.lock'), 'utf8')
  const version = /name = "tpkg-fetch"[^[]*\[\s*"\S+ ([^\s"]+)/.exec(lock)?.[1]
  return (await lockedBeside(manifest)).find(
    (crate) => crate.name === name && (version ?? crate.version) === crate.version,
  )
}

/** `cargo info` downloads just this crate. Where Cargo keeps it is no promise, so the checksum decides what is used. */
async function fromDownload(cargo: Cargo, { name, version, checksum }: LockedCrate): Promise<string | undefined> {
  const { session, config } = cargo
  if (!checksum) return undefined
  const known = findUnpacked(session, checksum)
  if (known) return known.dir
  const downloads = join(config.home, 'registry', 'cache')
  const find = (): string | undefined =>
    entriesOf(downloads)
      .map((registry) => join(downloads, registry.name, `${name}-${version}.crate`))
      .find((path) => statOf(path) && digestFile(path, statOf(path)?.size ?? 0) === checksum)
  const download = (): Promise<unknown> =>
    runCargo(cargo, name, ['info', `${name}@${version}`, '--registry=crates-io'], true).catch((error: unknown) => {
      if (!(error instanceof TpkgError) || error.code !== 'cargo-failed') throw error
    })
  const file = find() ?? (await download().then(find))
  return file && (await fetchArchive(session, file, { expected: checksum })).dir
}

/** Works for every kind of registry, at the price of downloading the crate's dependencies for all platforms. */
function fromVendoring(cargo: Cargo, crate: LockedCrate, manifest: string, subject: string): Promise<string> {
  const { shelves, scratch } = cargo.session.cache
  const shelf = `${SHELF_DIRS.sources}/crate-${shortHash([crate, cargo.config.values.source])}`
  return shelves.provide(shelf, async (dir) => {
    const vendor = scratch.next()
    await runCargo(
      cargo,
      subject,
      ['vendor', '--respect-source-config', '--versioned-dirs', '--manifest-path', manifest, vendor],
      true,
    )
    const { copy } = await import('fs-extra')
    await copy(join(vendor, `${crate.name}-${crate.version}`), dir)
  })
}
