/** Turns the IDs on a command line into packages. */
import { TpkgError } from '../base/errors'
import { didYouMean } from '../base/text'
import type { Cargo } from '../cargo/client'
import { displayPath, isWithin } from '../files/paths'
import { inOwnCase, userPath } from '../inputs/lookup'
import { join, relative } from '../os/path'
import { isUrl } from '../sources/archive'
import type { Session } from '../workcache/cache'
import { enclosingPackage, isPackage, looksLikeWorkspace, MANIFEST } from '../workspace/shape'
import { sameVersion } from '../workspace/versions'
import type { Fetcher } from './fetcher'
import { ARCHIVE, parseId, type PackageId } from './id'
import { isFetched, keyOf, type Located } from './located'
import type { Locator } from './locator'

export interface Finder {
  session: Session
  locator: Locator
  fetcher: Fetcher
  cargo: () => Promise<Cargo>
  /** The directory of `--manifest-path`, whose package is used instead of the one around the current directory. */
  manifestDir?: string
  registry?: string
}

export interface RootOptions {
  /** Take a package from every workspace that holds it, not only from the first. */
  everywhere?: boolean
  sha256?: string
}

export async function findRoots(finder: Finder, ids: string[], options: RootOptions = {}): Promise<Located[]> {
  const parsed = ids.map((text) => literalPath(finder.session, text) ?? parseId(text))
  const sha256 = options.sha256?.toLowerCase()
  if (sha256 !== undefined && !/^[0-9a-f]{64}$/.test(sha256))
    throw new TpkgError('usage', '--sha256 takes 64 hex digits')
  if (sha256 !== undefined && parsed.filter(({ form }) => form === 'archive').length !== 1) {
    throw new TpkgError('usage', '--sha256 checks one archive', { hint: 'name exactly one archive with it' })
  }
  const found = ids.length === 0 ? implied(finder) : []
  for (const id of parsed) found.push(...(await find(finder, id, { ...options, sha256 })))
  return [...new Map(found.map((pkg) => [keyOf(pkg), pkg])).values()]
}

/** The packages that the IDs mean, which must be the user's own. */
export async function ownRoots(finder: Finder, ids: string[] = []): Promise<Located[]> {
  const roots = await findRoots(finder, ids)
  const fetched = roots.find(isFetched)
  if (!fetched) return roots
  throw new TpkgError('usage', `\`${fetched.id}\` is not a package of yours`, { hint: 'run this in a checkout of it' })
}

/** A `#` or `@` may be part of a path that exists, and a source file needs no `./`. */
function literalPath(session: Session, text: string): PackageId | undefined {
  const type = text === '' || ARCHIVE.test(text) ? 'none' : session.reader.fileType(userPath(session, text))
  const literal = type === 'file' ? text.endsWith('.rs') : type === 'dir' && /^(\.{1,2}\/|\/|~\/).*[#@]/.test(text)
  return literal ? { form: 'path', path: text } : undefined
}

function implied({ session, locator, manifestDir }: Finder): Located[] {
  if (manifestDir !== undefined) return [locator.atPath(manifestDir)]
  const { current } = locator.workspaces
  const src = current === undefined ? undefined : join(current, 'src')
  const dir = session.cwd === current ? undefined : enclosingPackage(session.reader, session.cwd, src)
  if (dir !== undefined) return [locator.atPath(dir)]
  if (current === undefined || src === undefined) {
    throw new TpkgError('package-not-found', `there is no package in \`${session.cwd}\` or above it`, {
      hint: 'name a package, or make one with `tpkg init NAME`',
    })
  }
  return nonEmpty(
    locator.below(current, isWithin(session.cwd, src) ? relative(src, session.cwd) : ''),
    displayPath(session, src),
  )
}

function nonEmpty(packages: Located[], where: string): Located[] {
  if (packages.length > 0) return packages
  throw new TpkgError('package-not-found', `there is no package in \`${where}\``, {
    hint: 'make one with `tpkg init NAME`',
  })
}

async function find(finder: Finder, id: PackageId, options: RootOptions): Promise<Located[]> {
  const { session, locator, fetcher } = finder
  switch (id.form) {
    case 'crate':
      return [await fetcher.crate(await finder.cargo(), id.name, exactIfWhole(id.version), finder.registry)]
    case 'archive': {
      const location = isUrl(id.location) ? id.location : userPath(session, id.location)
      return [await withVersion(locator, await fetcher.archive(location, session.cwd, options.sha256), id.version)]
    }
    case 'path':
      return Promise.all(
        atPath(finder, inOwnCase(session.reader, userPath(session, id.path))).map((pkg) =>
          withVersion(locator, pkg, id.version),
        ),
      )
    case 'pattern':
      return nonEmpty(matching(finder, id.below, id.isPath), `${id.below && `${id.below}/`}...`)
    default: {
      const { found, otherVersions } = await locator.byId(id.id, id.version)
      if (found.length > 0) return options.everywhere ? found : found.slice(0, 1)
      const tagged = locator.repositoryAt(id)
      if (tagged) return [await fetcher.git(tagged)]
      if (id.form === 'git') return [await fetcher.git(id)]
      if (otherVersions.length > 0) throw wrongVersion(id.id, id.version ?? '', otherVersions)
      return [await unlisted(finder, id.id, id.version)]
    }
  }
}

function exactIfWhole(version = '*'): string {
  return /^v?\d+\.\d+\.\d+\S*$/.test(version) ? `=${version.replace(/^v/, '')}` : version
}

function atPath({ session, locator }: Finder, path: string): Located[] {
  const { reader } = session
  const type = reader.fileType(path)
  // A package that is linked into a workspace keeps its place there.
  const real = type === 'dir' && locator.atPath(path).workspace !== undefined ? path : reader.realpath(path)
  if (type === 'file') return [real.endsWith(MANIFEST) ? locator.atPath(join(real, '..')) : locator.atFile(real)]
  if (looksLikeWorkspace(reader, real))
    return nonEmpty(locator.below(real, ''), displayPath(session, join(real, 'src')))
  if (isPackage(reader, real)) return [locator.atPath(real)]
  const problem = type === 'dir' ? 'there is no package in' : 'cannot find'
  throw new TpkgError('package-not-found', `${problem} \`${displayPath(session, path)}\``, {
    hint: 'a package is a directory with a lib.rs, main.rs, pkg.rs or Cargo.toml',
  })
}

function matching({ session, locator }: Finder, below: string, isPath: boolean): Located[] {
  const { current, searchPath } = locator.workspaces
  if (below !== '' && !isPath) return searchPath.flatMap((workspace) => locator.below(workspace, below))
  const dir = below === '' ? (current ?? session.cwd) : session.reader.realpath(userPath(session, below))
  if (looksLikeWorkspace(session.reader, dir)) return locator.below(dir, '')
  const top = locator.atPath(dir)
  const nested = top.workspace === undefined && isPackage(session.reader, dir)
  return locator.catalog
    .all({ dir, id: top.id })
    .map((entry) => (nested ? locator.beside(top, entry) : locator.atPath(entry.dir)))
}

/** A name that no workspace holds may still be the enclosing package, a member of its Cargo workspace, or a subdirectory. */
async function unlisted(
  { session, locator, manifestDir }: Finder,
  id: string,
  version: string | undefined,
): Promise<Located> {
  const { reader, cwd } = session
  const dir = manifestDir ?? (locator.workspaces.current === cwd ? undefined : enclosingPackage(reader, cwd))
  const here = dir === undefined ? undefined : locator.atPath(dir)
  const below = id !== 'src' && isPackage(reader, join(cwd, id)) ? locator.atPath(join(cwd, id)) : undefined
  if (here?.kind === 'cargo' && !below) return { ...here, member: id, asked: version }
  const own = here && locator.catalog.all(here.scope).find((entry) => entry.id === id)
  if (here && own) return withVersion(locator, locator.beside(here, own), version)
  if (below) return withVersion(locator, below, version)
  throw notFound({ locator }, id)
}

export function notFound({ locator }: Pick<Finder, 'locator'>, id: string, members: string[] = []): TpkgError {
  const parts = id.split('/').length
  const hosted = parts === 2 ? `For a repository, write its host too, as in \`github.com/${id}\`; or check` : 'Check'
  const registry = parts > 1 ? `${hosted} RUST_PATH` : `For a registry crate, write \`crate:${id}\``
  return new TpkgError('package-not-found', `cannot find package \`${id}\``, {
    details: [locator.searched()],
    hint: (didYouMean(id, members) || locator.suggestion(id, String)) + registry,
  })
}

export async function withVersion(locator: Locator, pkg: Located, asked: string | undefined): Promise<Located> {
  if (asked === undefined || pkg.kind === 'cargo') return { ...pkg, asked }
  const version = await locator.versionOf(pkg)
  if (!sameVersion(asked, version)) throw wrongVersion(pkg.id, asked, [version])
  return pkg
}

export function wrongVersion(id: string, asked: string, versions: string[]): TpkgError {
  return new TpkgError('version-not-found', `package \`${id}\` has no version \`${asked}\``, {
    details: [`versions: ${versions.join(', ')}`],
    hint: 'ask for one of those, or leave the version out',
  })
}
