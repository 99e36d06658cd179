/** Finds the packages that are already on this machine. */
import { TpkgError } from '../base/errors'
import { remembered } from '../base/memo'
import { didYouMean, unique } from '../base/text'
import { displayPath, isWithin } from '../files/paths'
import { repositoryOf } from '../inputs/git-repository'
import { basename, dirname, isAbsolute, join, systemForm } from '../os/path'
import { taggedVersion } from '../sources/git-version'
import type { Session } from '../workcache/cache'
import { answersTo, installedIn, type InstallRecord } from '../workspace/records'
import { workspaceHolding, type Workspaces } from '../workspace/search-path'
import { isPackage, MANIFEST } from '../workspace/shape'
import { DEFAULT_VERSION, highest, sameVersion, splitVersion } from '../workspace/versions'
import { Catalog, plainCrateName, type CatalogEntry } from './catalog'
import type { GitId } from './id'
import { isFetched, joinId, type Located, type Scope } from './located'

export interface Installed {
  workspace: string
  record: InstallRecord
}

export class Locator {
  readonly catalog: Catalog
  private readonly tags = new Map<string, Promise<string | undefined>>()
  private readonly records = new Map<string, InstallRecord[]>()

  constructor(
    private readonly session: Session,
    readonly workspaces: Workspaces,
    private readonly rustPathHack: boolean,
  ) {
    this.catalog = new Catalog(session.reader)
  }

  /** The package in a directory, whether in a workspace or loose. */
  atPath(dir: string): Located {
    const workspace = workspaceHolding(this.session.reader, this.workspaces.searchPath, dir)
    if (workspace !== undefined) return this.inWorkspace(workspace, this.catalog.entryAt(scopeOf(workspace), dir))
    const { name, version } = splitVersion(basename(dir))
    return this.loose({ id: name || 'package', dir, version })
  }

  /** A package that is one source file. */
  atFile(file: string): Located {
    const { workspace, scope, anchor } = this.atPath(dirname(file))
    const id = basename(file).replace(/\.rs$/, '')
    return {
      kind: 'plain',
      id,
      dir: dirname(file),
      file,
      scope,
      anchor,
      workspace,
      origin: { type: 'local', path: file },
    }
  }

  /** Another package in the scope of `sibling`. */
  beside(sibling: Located, entry: CatalogEntry): Located {
    const { workspace, scope, anchor, origin } = sibling
    const version = entry.version ?? (workspace === undefined ? sibling.version : undefined)
    const own = origin.type === 'local' ? { ...origin, path: entry.dir } : origin
    return { kind: this.kindAt(entry.dir), ...entry, version, workspace, scope, anchor, origin: own }
  }

  inWorkspace(workspace: string, entry: CatalogEntry): Located {
    return { ...this.loose(entry), workspace, scope: scopeOf(workspace), anchor: workspace }
  }

  /** The package of this ID in each workspace that holds it, in search order; else a repository at `./<id>`. */
  async byId(
    id: string,
    asked: string | undefined,
    first?: string,
  ): Promise<{ found: Located[]; otherVersions: string[] }> {
    const { reader, cwd } = this.session
    const groups = this.searchOrder(first).map((workspace) => [
      ...this.catalog.withId(scopeOf(workspace), id).map((entry) => this.inWorkspace(workspace, entry)),
      ...this.hacked(workspace, id),
    ])
    const here = join(cwd, id)
    if (
      groups.every((it) => it.length === 0) &&
      reader.fileType(join(here, '.git')) !== 'none' &&
      isPackage(reader, here)
    ) {
      groups.push([this.loose({ id, dir: here, version: undefined })])
    }
    // A name of one part finds the package in the current directory without the hack.
    if (groups.every((it) => it.length === 0) && id.includes('/')) groups.push(this.hacked(cwd, id, [cwd]))
    const found: Located[] = []
    const otherVersions: string[] = []
    for (const group of groups) {
      const matching: Located[] = []
      for (const pkg of group) {
        const version =
          asked === undefined || (pkg.kind === 'cargo' && !pkg.version) ? asked : await this.versionOf(pkg)
        if (asked === undefined || version === asked || sameVersion(asked, version ?? ''))
          matching.push({ ...pkg, asked })
        else otherVersions.push(version ?? '')
      }
      found.push(...preferred(matching))
    }
    return { found, otherVersions: unique(otherVersions) }
  }

  /** A version of a repository at `./<id>` that is not the one checked out is fetched from that repository. */
  repositoryAt({ id, version }: { id: string; version?: string }): GitId | undefined {
    const dir = join(this.session.cwd, id)
    if (version === undefined || this.session.reader.fileType(join(dir, '.git')) === 'none') return undefined
    return { form: 'git', id, version, candidates: [{ id, url: `file://${dir}` }] }
  }

  /** The library that a bare name in `importer` means. */
  library(crate: string, importer: Located | undefined, triple: string): Located | Installed | undefined {
    if (importer && !importer.file && importer.workspace === undefined) {
      const [own] = this.oneLibrary(importer.scope, crate, importer.dir)
      if (own) return this.beside(importer, own)
    }
    for (const workspace of this.searchOrder(importer?.workspace)) {
      const [entry] = this.oneLibrary(scopeOf(workspace), crate, importer?.file ?? importer?.dir)
      const { name } = splitVersion(basename(workspace))
      const [hacked] = plainCrateName(name) === crate ? this.hacked(workspace, name) : []
      const found = entry
        ? this.inWorkspace(workspace, entry)
        : (hacked ?? this.installed(workspace, triple, ({ library }) => library?.crate === crate))
      if (found) return found
    }
    return undefined
  }

  /** The highest version of the one installed library that `matches`. */
  installed(workspace: string, triple: string, matches: (record: InstallRecord) => boolean): Installed | undefined {
    const records = this.installedIn(workspace).filter((it) => it.library && it.triple === triple && matches(it))
    const [first, second] = unique(records.map(({ id }) => id))
    if (second)
      throw ambiguous(records[0]?.library?.crate ?? '', displayPath(this.session, workspace), [first ?? '', second])
    const record = highest(records, ({ version }) => version)
    return record && { workspace, record }
  }

  /** Reads the records afresh, since a package script may have installed something. */
  isInstalled(id: string): boolean {
    this.records.clear()
    const [name = '', version] = id.replace(/^crate:/, '').split('#')
    const matches = (record: InstallRecord): boolean =>
      answersTo(record, name) && sameVersion(version ?? record.version, record.version)
    const found = this.workspaces.searchPath.some((workspace) => this.installedIn(workspace).some(matches))
    this.records.clear()
    return found
  }

  installedIn(workspace: string): InstallRecord[] {
    return remembered(this.records, workspace, () => installedIn(this.session, workspace))
  }

  /** The version of a plain package. */
  async versionOf(pkg: Located): Promise<string> {
    if (pkg.version !== undefined || isFetched(pkg) || pkg.file) return pkg.version ?? DEFAULT_VERSION
    const repository = repositoryOf(this.session.reader, pkg.dir)
    const tagged = repository && remembered(this.tags, repository.gitDir, () => taggedVersion(this.session, repository))
    return (await tagged) ?? DEFAULT_VERSION
  }

  searchOrder(first?: string): string[] {
    return unique([...(first === undefined ? [] : [first]), ...this.workspaces.searchPath])
  }

  /** The line of an error that says where tpkg looked. */
  searched(first?: string): string {
    const shown = (dir: string): string => {
      const path = displayPath(this.session, dir)
      return isAbsolute(path) || /^\.{1,2}($|[\\/])/.test(path) ? path : systemForm(`./${path}`)
    }
    const places = this.searchOrder(first).map((dir) =>
      this.session.reader.isDir(join(dir, 'src')) ? join(dir, 'src') : dir,
    )
    return `searched: ${places.map(shown).join(', ')}`
  }

  /** "did you mean …? ", from the IDs on the search path as `spell` writes them. */
  suggestion(name: string, spell: (id: string) => string, importer?: Located): string {
    const workspaces = this.searchOrder(importer?.workspace)
    const sources = workspaces.flatMap((workspace) => this.catalog.all(scopeOf(workspace)))
    const ids = [...sources, ...workspaces.flatMap((workspace) => this.installedIn(workspace))].map(({ id }) => id)
    const nested = ids.find((id) => spell(id).endsWith(`/${name}`))
    return nested ? `did you mean \`${nested}\`? ` : didYouMean(name, ids.map(spell))
  }

  private oneLibrary(scope: Scope, crate: string, except: string | undefined): CatalogEntry[] {
    const entries = this.catalog.librariesNamed(scope, crate).filter(({ dir }) => dir !== except)
    const ids = unique(entries.map(({ id }) => id))
    if (ids.length > 1) throw ambiguous(crate, displayPath(this.session, scope.dir), ids)
    return preferred(entries)
  }

  /** With `--rust-path-hack`, one of the `entries` may itself be the package, or hold it as a sub-package. */
  private hacked(entry: string, id: string, entries = this.workspaces.rustPath): Located[] {
    if (!this.rustPathHack || !entries.includes(entry)) return []
    const { name, version } = splitVersion(entry)
    const parts = id.split('/')
    const own = parts.findLastIndex((_, i) => name.endsWith(`/${parts.slice(0, i + 1).join('/')}`)) + 1
    const dir = join(entry, ...parts.slice(own))
    return own > 0 && isPackage(this.session.reader, dir) ? [this.loose({ id, dir, version })] : []
  }

  private loose(entry: CatalogEntry): Located {
    const { id, dir } = entry
    return { kind: this.kindAt(dir), ...entry, scope: { dir, id }, anchor: dir, origin: { type: 'local', path: dir } }
  }

  kindAt(dir: string): Located['kind'] {
    return this.session.reader.isFile(join(dir, MANIFEST)) ? 'cargo' : 'plain'
  }

  /** Every package in a workspace whose ID is `below` or lies under it. */
  below(workspace: string, below: string): Located[] {
    const entries = this.catalog.all(scopeOf(workspace)).filter(({ id }) => below === '' || isWithin(id, joinId(below)))
    return entries.map((entry) => this.inWorkspace(workspace, entry))
  }
}

function scopeOf(workspace: string): Scope {
  return { dir: join(workspace, 'src'), id: '' }
}

/** Chooses among a package's directories: the one without a version in its name, else the highest version. */
function preferred<T extends { version?: string }>(versions: T[]): T[] {
  const best = versions.find(({ version }) => version === undefined) ?? highest(versions, ({ version = '' }) => version)
  return best ? [best] : []
}

function ambiguous(crate: string, where: string, ids: string[]): TpkgError {
  return new TpkgError(
    'ambiguous-package',
    `\`${crate}\` could mean ${ids.map((id) => `\`${id}\``).join(' or ')}, in \`${where}\``,
    {
      hint: `choose one with \`// tpkg: ${ids[0]}\``,
    },
  )
}
