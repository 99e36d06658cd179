/** Decides which package each import of a plain crate means. */
import { TpkgError } from '../../base/errors'
import type { CargoImport } from '../../cargo/imports'
import { crateNameOf, targetsOf } from '../../cargo/model'
import { displayPath, isWithin } from '../../files/paths'
import { userPath } from '../../inputs/lookup'
import { dirname, resolve } from '../../os/path'
import { plainCrateName } from '../../packages/catalog'
import type { ImportDirective } from '../../packages/directives'
import { nameOfImport } from '../../packages/edit-directives'
import { directivesIn } from '../../packages/embedded-manifest'
import { parseId, type PackageId } from '../../packages/id'
import { isFetched, type Located } from '../../packages/located'
import type { Installed } from '../../packages/locator'
import type { Lock } from '../../packages/lock'
import type { CrateScan, Position } from '../../packages/modules'
import { withVersion, wrongVersion } from '../../packages/roots'
import { isPackage } from '../../workspace/shape'
import { sameVersion } from '../../workspace/versions'
import { outlineOf, selectedIn } from '../cargo/front-end'
import type { Project } from '../project'

/** `name` is what the importer calls it; a registry crate that is not renamed keeps its library's own. `id` is a directive's. */
export type Import = { name: string | undefined; place: string; locked: boolean; guess?: boolean; id?: PackageId } & (
  | { type: 'plain'; pkg: Located }
  | { type: 'installed'; installed: Installed }
  | { type: 'cargo'; request: Omit<CargoImport, 'forHost'>; pkg?: Located }
)

export interface Imports {
  found: Import[]
  missing: Map<string, () => TpkgError>
}

type Directive = ImportDirective & Position

export class ImportResolver {
  constructor(
    private readonly project: Project,
    private readonly lock: () => Promise<Lock>,
    private readonly importer: Located,
    private readonly triple: string,
  ) {}

  /** `shared` are the directives of the package's library, which its other crates need not repeat. `taken` are names that are resolved already. */
  async resolve(scan: CrateScan, shared: Directive[], taken: string[]): Promise<Imports> {
    const { locator } = this.project
    const directives = [...scan.imports, ...(await this.embedded(scan))]
    const own = new Set(directives.map(guessName))
    const borrowed = shared.filter((it) => scan.names.has(guessName(it)) && !own.has(guessName(it)))
    const found: Import[] = []
    for (const directive of [...directives, ...borrowed]) found.push(await this.byDirective(directive))

    const resolvedNames = new Set([...taken, ...own, ...borrowed.map(guessName), ...found.map(({ name }) => name)])
    const missing: Imports['missing'] = new Map()
    for (const [name, place] of scan.names) {
      if (resolvedNames.has(name) || (!place.explicit && /^\p{Lu}/u.test(name))) continue
      try {
        const library = locator.library(name, this.importer, this.triple)
        if (library)
          found.push({
            ...(await this.toImport(library, { ...place, rename: name, features: [], defaultFeatures: true }, false)),
            guess: place.guess,
          })
        // A macro may declare the name, or a glob bring it in, so whether it is really missing is for rustc to say.
        else if (!/^\p{Lu}/u.test(name)) missing.set(name, () => this.notFound(name, place))
      } catch (error) {
        if (!place.guess || !(error instanceof TpkgError)) throw error
        missing.set(name, () => error)
      }
    }
    // Only a Cargo package's manifest tells the name of its library, so a missing name may be that of any such import.
    const unnamed =
      missing.size === 0 ? [] : shared.filter((it) => !it.rename && !own.has(guessName(it)) && !borrowed.includes(it))
    for (const directive of unnamed) {
      const other = await this.byDirective(directive)
      if (other.type === 'cargo') found.push(other)
    }
    return { found, missing }
  }

  private async embedded({ manifest, files: [file = ''] }: CrateScan): Promise<Directive[]> {
    if (!manifest) return []
    const place = { file, line: manifest.line }
    return (await directivesIn(manifest, this.shown(place))).map((directive) => ({ ...directive, ...place }))
  }

  private async byDirective(directive: Directive): Promise<Import> {
    const { rename, features, defaultFeatures } = directive
    const id = this.parse(directive)
    if (id.form === 'crate') {
      const request = { name: id.name, from: { version: id.version ?? '*' }, features, defaultFeatures }
      return { type: 'cargo', request, name: rename, place: this.shown(directive), locked: true }
    }
    const library = await this.find(id, directive)
    const locked = 'origin' in library && isFetched(library) && library.anchor !== this.importer.anchor
    return { ...(await this.toImport(library, directive, locked)), id }
  }

  private parse(directive: Directive): Exclude<PackageId, { form: 'pattern' }> {
    try {
      const id = parseId(directive.id)
      if (id.form === 'pattern')
        throw new TpkgError('invalid-id', `\`${directive.id}\` names many packages; an import names one`)
      return id
    } catch (error) {
      if (!(error instanceof TpkgError)) throw error
      throw new TpkgError('invalid-source', error.message, {
        details: [`--> ${this.shown(directive)}`],
        hint: error.hint,
      })
    }
  }

  private async find(
    id: Exclude<PackageId, { form: 'pattern' | 'crate' }>,
    directive: Directive,
  ): Promise<Located | Installed> {
    const { session, locator, fetcher } = this.project
    const { importer } = this
    const base = dirname(directive.file)
    if (id.form === 'archive') return fetcher.archive(id.location, base, undefined, await this.lock())
    if (id.form === 'path') {
      const dir = id.path.startsWith('~') ? userPath(session, id.path) : resolve(base, id.path)
      if (!isPackage(session.reader, dir))
        throw this.notFound(directive.id, directive, `searched: ${displayPath(session, dir)}`)
      const near = importer.workspace === undefined && !importer.file && isWithin(dir, importer.scope.dir)
      return withVersion(
        locator,
        near ? locator.beside(importer, locator.catalog.entryAt(importer.scope, dir)) : locator.atPath(dir),
        id.version,
      )
    }
    const sibling =
      importer.workspace === undefined && !importer.file && id.version === undefined
        ? locator.catalog
            .all(importer.scope)
            .find((entry) => [id.id, `${importer.scope.id}/${id.id}`].includes(entry.id))
        : undefined
    if (sibling) return locator.beside(importer, sibling)
    const { found, otherVersions } = await locator.byId(id.id, id.version, importer.workspace)
    if (found[0]) return found[0]
    const tagged = locator.repositoryAt(id)
    if (tagged) return fetcher.git(tagged, await this.lock())
    if (id.form === 'git') return fetcher.git(id, await this.lock())
    for (const workspace of locator.searchOrder(importer.workspace)) {
      const installed = locator.installed(
        workspace,
        this.triple,
        (it) => it.id === id.id && sameVersion(id.version ?? it.version, it.version),
      )
      if (installed) return installed
    }
    throw otherVersions.length > 0
      ? wrongVersion(id.id, id.version ?? '', otherVersions)
      : this.notFound(id.id, directive)
  }

  private async toImport(
    library: Located | Installed,
    directive: Omit<Directive, 'type' | 'id'>,
    locked: boolean,
  ): Promise<Import> {
    const { rename, features, defaultFeatures } = directive
    const place = this.shown(directive)
    if ('origin' in library && library.kind === 'cargo') {
      const selected = selectedIn({ ...this.project, options: {} }, library, await outlineOf(this.project, library))
      const libraries = selected.filter((pkg) => targetsOf(pkg, 'lib').length > 0)
      const pkg =
        libraries.length === 1
          ? libraries[0]
          : libraries.find(({ name }) => crateNameOf(name) === plainCrateName(library.id))
      if (!pkg)
        throw noLibrary(
          library.id,
          place,
          libraries.map(({ name }) => name),
        )
      const request = { name: pkg.name, from: { path: dirname(pkg.manifest_path) }, features, defaultFeatures }
      return { type: 'cargo', request, pkg: library, name: rename, place, locked: true }
    }
    if (features.length > 0 || !defaultFeatures) {
      throw new TpkgError('invalid-source', 'only Cargo packages have features', { details: [`--> ${place}`] })
    }
    if ('origin' in library)
      return { type: 'plain', pkg: library, name: rename ?? plainCrateName(library.id), place, locked }
    return { type: 'installed', installed: library, name: rename ?? library.record.library?.crate, place, locked }
  }

  private shown({ file, line }: Position): string {
    return `${displayPath(this.project.session, file)}:${line}`
  }

  private notFound(name: string, place: Position, searched?: string): TpkgError {
    const { locator } = this.project
    const registry = name.includes('/') ? 'Check the ID' : `For a registry crate, add \`// tpkg: crate:${name}\``
    return new TpkgError('import-not-found', `cannot find package \`${name}\`, imported by \`${this.importer.id}\``, {
      details: [`--> ${this.shown(place)}`, searched ?? locator.searched(this.importer.workspace)],
      hint: locator.suggestion(name, name.includes('/') ? String : plainCrateName, this.importer) + registry,
    })
  }
}

/** The name that a directive most likely gives, before anything is fetched. */
export function guessName({ rename, id }: ImportDirective): string {
  return rename ?? nameOfImport(id)
}

export function noLibrary(id: string, place: string, members: string[] = []): TpkgError {
  return new TpkgError(
    'import-not-found',
    `package \`${id}\` has ${members.length > 0 ? 'several libraries' : 'no library'} to import`,
    {
      details: [`--> ${place}`],
      hint: members.length > 0 ? `name one, as in \`${id}/${members[0]}\`` : 'a library is a `lib.rs`',
    },
  )
}
