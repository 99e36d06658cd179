/** Resolves, in one go, all the Cargo packages that the plain packages below one root import. */
import { TpkgError } from '../base/errors'
import { compareText } from '../base/text'
import type { Table } from '../inputs/toml'
import { memoise } from '../workcache/work'
import { cargoInputs, type Cargo } from './client'
import { crateKey, lockPreferring, writtenLockText, type LockedCrate } from './lock-file'
import { standInMetadata } from './metadata'
import type { Metadata } from './model'
import { inStandInWorkspace, type StandInWorkspace } from './stand-in'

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
  /** The imports as Cargo was asked for them. */
  imports: CargoImport[]
  /** The text of the `Cargo.lock` that it wrote, which alone has the edges of every platform. */
  lock: string
}

/** Versions in `locked` are kept wherever they fit. `args` go to `cargo metadata`. */
export async function resolveImports(
  cargo: Cargo,
  args: string[],
  subject: string,
  imports: CargoImport[],
  locked: LockedCrate[],
): Promise<ResolvedImports> {
  const { session } = cargo
  locked = locked.toSorted((a, b) => compareText(crateKey(a), crateKey(b)))
  const manifests = manifestsFor(imports)
  const declared = {
    probe: 'metadata and lock of imports',
    imports: JSON.stringify(imports),
    locked: locked.map((crate) => `${crateKey(crate)} ${crate.checksum}`),
    args,
    ...cargoInputs(cargo),
  }
  const resolved = await memoise(session, declared, async (recorder) => {
    return inStandInWorkspace(cargo, manifests, await lockPreferring(locked), async (standIn) => {
      const answer = await standInMetadata(standIn, recorder, `the imports of ${subject}`, args)
      const { metadata } = answer
      const proxies = metadata.members.map((id) => metadata.packages[id])
      const ids = imports.map(
        (_, i) => proxies.find((pkg) => pkg?.name === proxyName(i))?.dependencies[0]?.resolved ?? null,
      )
      return { ...answer, ids, imports, lock: writtenLockText(standIn.cargo, standIn.root) }
    })
  })
  // An answer in which Cargo chose versions is not cached. Asking again with those locked caches one for later builds.
  if (resolved.added.length === 0) return resolved
  return {
    ...(await resolveImports(cargo, args, subject, imports, [...locked, ...resolved.added])),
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

/** The package of the stand-in that asks for one import. */
export function proxyName(index: number): string {
  return `tpkg-import-${index}`
}

/** One manifest cannot ask for a package twice, so each import gets a package of its own that asks for it. */
export function manifestsFor(imports: CargoImport[]): StandInWorkspace {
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
