/** Resolves, in one go, all the Cargo packages that the plain packages below one root import. */
import { dirname } from 'node:path'
import { TpkgError } from '../system/errors'
import { compareText } from '../system/text'
import { formatToml, type Table } from '../system/toml'
import { memoise } from '../workcache/work'
import { cargoInputs, type Cargo } from './client'
import { condense, platformFilter, rawMetadata } from './metadata'
import { watchManifests } from './metadata-inputs'
import type { Metadata } from './model'
import type { Platforms } from './platforms'
import {
  crateKey,
  inStandInWorkspace,
  lockedBeside,
  newlyLocked,
  type LockedCrate,
  type StandInWorkspace,
} from './stand-in'

export interface CargoImport {
  name: string
  /** A version requirement on the registry, or the package's directory. */
  from: { version: string } | { path: string }
  features: string[]
  defaultFeatures: boolean
  forHost: boolean
}

export interface ResolvedImports {
  metadata: Metadata
  /** For each import, the package that it means; `null` for one that has no library. */
  ids: (string | null)[]
  /** The versions that were not locked yet. */
  added: LockedCrate[]
  /** Every version that the imports need, on any platform. */
  locked: LockedCrate[]
}

/** Versions in `locked` are kept wherever they fit. */
export async function resolveImports(
  cargo: Cargo,
  platforms: Platforms,
  subject: string,
  imports: CargoImport[],
  locked: LockedCrate[],
): Promise<ResolvedImports> {
  const { session } = cargo
  locked = locked.toSorted((a, b) => compareText(crateKey(a), crateKey(b)))
  const manifests = manifestsFor(imports)
  const args = platformFilter(platforms)
  const declared = {
    probe: 'imports and their lock',
    imports: JSON.stringify(imports),
    locked: locked.map((crate) => `${crateKey(crate)} ${crate.checksum}`),
    args,
    ...cargoInputs(cargo),
  }
  const resolved = await memoise(session, declared, async (recorder) => {
    const lock = locked.length > 0 ? await formatToml({ version: 4, package: locked }) : undefined
    return inStandInWorkspace(cargo, manifests, lock, async (manifest) => {
      const raw = await rawMetadata(cargo, `the imports of ${subject}`, manifest, args, true)
      const real = raw.packages.filter(({ id }) => !raw.workspace_members.includes(id))
      await watchManifests(cargo, recorder, { ...raw, packages: real }, dirname(manifest))
      const metadata = await condense(session, raw, manifest)
      const proxies = metadata.members.map((id) => metadata.packages[id])
      const ids = imports.map(
        (_, i) => proxies.find((pkg) => pkg?.name === proxyName(i))?.dependencies[0]?.resolved ?? null,
      )
      const added = await newlyLocked(recorder, manifest, locked)
      return { metadata, ids, added, locked: await lockedBeside(manifest) }
    })
  })
  // Asking once more, with nothing left open, gives the answer that later builds will look for.
  if (resolved.added.length === 0) return resolved
  return {
    ...(await resolveImports(cargo, platforms, subject, imports, [...locked, ...resolved.added])),
    added: resolved.added,
  }
}

/** The index of the import that a failure of Cargo's is about, or -1. */
export function failedImport({ details }: TpkgError): number {
  return Number(/tpkg-import-(\d+)/.exec(details.join())?.[1] ?? -1)
}

/** The same failure at the place of the import, and without the stand-in packages that the user never wrote. */
export function explainFailure({ code, message, details }: TpkgError, place: string | undefined): TpkgError {
  const own = details
    .filter((line) => !/^\s*(\.\.\. which|required by).*tpkg-import/.test(line))
    .map((line) => line.replace(/(package )?`tpkg-import[^`]*`/g, 'the import'))
  return new TpkgError(code, message, { details: [...(place ? [`--> ${place}`] : []), ...own] })
}

function proxyName(index: number): string {
  return `tpkg-import-${index}`
}

/** One manifest cannot ask for a package twice, so each import gets a package of its own that asks for it. */
function manifestsFor(imports: CargoImport[]): StandInWorkspace {
  const header = (name: string): Table => ({ package: { name, version: '0.0.0', edition: '2021' } })
  const sections = { dependencies: {} as Table, 'build-dependencies': {} as Table }
  const manifests: StandInWorkspace = { '.': { ...header('tpkg-imports'), workspace: { resolver: '3' }, ...sections } }
  imports.forEach(({ name, from, features, defaultFeatures, forHost }, i) => {
    const proxy = proxyName(i)
    sections[forHost ? 'build-dependencies' : 'dependencies'][proxy] = { path: proxy }
    manifests[proxy] = {
      ...header(proxy),
      dependencies: { [name]: { ...from, features, 'default-features': defaultFeatures } },
    }
  })
  return manifests
}
