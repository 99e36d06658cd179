/** Finds the packages in a directory tree. */
import { remembered } from '../base/memo'
import { crateNameOf } from '../cargo/model'
import { inOwnCase } from '../inputs/lookup'
import type { Reader } from '../inputs/reader'
import { basename, dirname, join, relative } from '../os/path'
import { shortName } from '../workspace/records'
import { crateFile, isPackage, isVendorDir, MANIFEST, standsAlone } from '../workspace/shape'
import { splitVersion, versionOfTag } from '../workspace/versions'
import { joinId, type Scope } from './located'

export interface CatalogEntry {
  id: string
  dir: string
  version: string | undefined
}

const DEEPEST = 12
const SKIPPED = /^(\.|node_modules$|target$)/

export class Catalog {
  private readonly walked = new Map<string, CatalogEntry[]>()
  private readonly libraries = new Map<string, Map<string, CatalogEntry[]>>()

  constructor(private readonly reader: Reader) {}

  /** The ID and version that a directory's place gives it. A sub-package has its parent's version. */
  entryAt(scope: Scope, dir: string): CatalogEntry {
    const path = relative(scope.dir, dir).split(/[\\/]/)
    const parts = path.filter((part) => part !== 'src').map(splitVersion)
    return {
      id: joinId(scope.id, ...parts.map(({ name }) => name)),
      dir,
      version: parts.findLast((it) => it.version)?.version,
    }
  }

  /** Every package in a scope, the scope's own directory included. */
  all(scope: Scope): CatalogEntry[] {
    return remembered(this.walked, `${scope.dir}\0${scope.id}`, () => {
      const found: CatalogEntry[] = []
      const visit = (dir: string, withinPackage: boolean, depth: number): void => {
        const entries = this.reader.listSources(dir)
        const mayBe =
          basename(dir) !== 'src' &&
          entries.some(({ name }) => name.endsWith('.rs') || name === 'src' || name === MANIFEST)
        const here = mayBe && (withinPackage ? standsAlone : isPackage)(this.reader, dir)
        if (here) found.push(this.entryAt(scope, dir))
        if (depth === DEEPEST || entries.some(({ name }) => name === MANIFEST)) return
        for (const { name, type, linked } of entries) {
          if (type !== 'dir' || SKIPPED.test(name) || isVendorDir(this.reader, dir, name)) continue
          // A link may be a package; it is searched no further, as it could lead in a circle.
          visit(join(dir, name), withinPackage || here, linked ? DEEPEST : depth + 1)
        }
      }
      visit(scope.dir, false, 0)
      return found
    })
  }

  /** The packages in a scope that have a library of this name. */
  librariesNamed(scope: Scope, crate: string): CatalogEntry[] {
    const byName = remembered(this.libraries, `${scope.dir}\0${scope.id}`, () => {
      const index = new Map<string, CatalogEntry[]>()
      for (const entry of this.all(scope)) remembered(index, plainCrateName(entry.id), () => []).push(entry)
      return index
    })
    const hasLibrary = ({ dir }: CatalogEntry): boolean =>
      ['lib.rs', 'pkg.rs'].some((name) => crateFile(this.reader, dir, name)) ||
      /^\s*\[lib\]/m.test(this.reader.looseText(join(dir, MANIFEST)) ?? '')
    return (byName.get(crate) ?? []).filter(hasLibrary)
  }

  /** The directories in a scope that an ID can mean: its own, and those with a version after its name. */
  withId(scope: Scope, id: string): CatalogEntry[] {
    const exact = inOwnCase(this.reader, join(scope.dir, id))
    const prefix = `${shortName(id)}-`
    const versioned = this.reader.list(dirname(exact)).flatMap(({ name }) => {
      const version =
        name.startsWith(prefix) && /^\d/.test(name.slice(prefix.length)) && versionOfTag(name.slice(prefix.length))
      return version ? [{ id, dir: join(dirname(exact), name), version }] : []
    })
    const direct = [this.entryAt(scope, exact), ...versioned].filter(({ dir }) => isPackage(this.reader, dir))
    return direct.length > 0 || !id.includes('/') ? direct : this.all(scope).filter((entry) => entry.id === id)
  }
}

/** The crate that a plain package's library is: the last component of its ID, made fit for Rust. */
export function plainCrateName(id: string): string {
  return crateNameOf(shortName(id)).replace(/[^\p{L}\p{N}_]/gu, '_')
}
