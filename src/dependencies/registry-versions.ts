/** Asks Cargo which versions there are now. It is given stand-ins, so no file of the user's changes. */
import { outputLines, TpkgError } from '../base/errors'
import { remembered } from '../base/memo'
import { unique } from '../base/text'
import { anyPublishAge, askCargo, runCargo, type Cargo } from '../cargo/client'
import { manifestsFor } from '../cargo/imports'
import { writtenLock, type LockedCrate } from '../cargo/lock-file'
import { packageIn, type Metadata } from '../cargo/model'
import { registryNameOf } from '../cargo/registry-name'
import { inStandInWorkspace, type StandInWorkspace } from '../cargo/stand-in'
import { dependencyTables, workspaceTables } from '../cargo/stand-in-tables'
import { readToml, tableAt, textOf, type Table } from '../inputs/toml'
import type { RootSurvey } from './survey'

/** The versions that `update` would lock. */
export async function resolvedAnew(cargo: Cargo, surveyed: RootSurvey): Promise<LockedCrate[]> {
  const workspaces =
    surveyed.kind === 'cargo'
      ? [await standingInFor(cargo, surveyed.metadata)]
      : surveyed.resolutions.map(({ imports }) => manifestsFor(imports))
  const crates: LockedCrate[] = []
  for (const manifests of workspaces) {
    await inStandInWorkspace(cargo, manifests, undefined, async (standIn) => {
      const args = ['generate-lockfile', '--manifest-path', standIn.manifest]
      await runCargo(standIn.cargo, `\`${surveyed.root.id}\``, args, 'downloads', 'look for newer dependencies of')
      crates.push(...(await writtenLock(standIn.cargo, standIn.root)).crates)
    })
  }
  return crates
}

/** A workspace in which a proxy has all the dependencies of each member. */
async function standingInFor({ session }: Cargo, metadata: Metadata): Promise<StandInWorkspace> {
  const proxies = metadata.members.map((id, i): [string, Table] => {
    const { dependencies, about } = packageIn(metadata, id)
    const header = { name: `tpkg-member-${i}`, version: '0.0.0', 'rust-version': about.rust_version || undefined }
    return [
      header.name,
      { package: header, ...dependencyTables(dependencies.map((it) => ({ ...it, optional: false }))) },
    ]
  })
  const shared = await workspaceTables(session, metadata)
  const workspace = { ...tableAt(shared, 'workspace'), members: proxies.map(([name]) => name) }
  return {
    '.': { ...shared, workspace, package: { name: 'tpkg-members', version: '0.0.0' } },
    ...Object.fromEntries(proxies),
  }
}

/** By `${name} ${source}`, the newest version of each crate of a registry, whatever anyone requires. */
export async function newestVersions(
  cargo: Cargo,
  crates: { id: string; source: string }[],
): Promise<Map<string, string>> {
  const bySource = new Map<string, string[]>()
  for (const { id, source } of crates) remembered(bySource, source, () => []).push(id)
  const newest = new Map<string, string>()
  for (const [source, names] of bySource) {
    const manifests = { '.': { package: { name: 'tpkg-newest', version: '0.0.0' }, workspace: {} } }
    const registry = registryNameOf(cargo, source)
    await inStandInWorkspace(cargo, manifests, undefined, async ({ cargo: own, manifest }) => {
      // `cargo add` writes each newest version down before it finds out whether they go together, which does not matter here.
      const flags = ['--ignore-rust-version', ...anyPublishAge(cargo), ...(registry ? [`--registry=${registry}`] : [])]
      const { lines } = await askCargo(
        own,
        ['add', '--manifest-path', manifest, ...flags, ...unique(names)],
        'downloads',
      )
      const added = tableAt(
        await readToml({ ...own.session, reader: own.session.reader.bystander() }, manifest),
        'dependencies',
      )
      for (const name of names) {
        const version = textOf(added[name]) ?? textOf(tableAt(added, name).version)
        if (version === undefined)
          throw new TpkgError('cargo-failed', 'cannot ask the registry for the newest versions', {
            details: outputLines(lines.join('\n'), 20),
          })
        newest.set(`${name} ${source}`, version)
      }
    })
  }
  return newest
}
