/** Works out which fetched code can run in a unit's processes. */
import { remembered } from '../../base/memo'
import { dependenciesFirst } from '../../base/order'
import { unique } from '../../base/text'
import { isMacro, ownPrerequisite, type PackageInfo, type Unit } from '../../unit/unit'

interface Reached {
  /** The fetched macros that rustc may load. */
  macros: Unit[]
  /** Whether a fetched script tells rustc or the linker anything about it, or about a crate that it imports. */
  hasScript: boolean
}

export class Reach {
  private readonly reached = new Map<Unit, Reached>()

  constructor(readonly isFetched: (pkg: PackageInfo) => boolean) {}

  of(top: Unit): Reached {
    const { reached, isFetched } = this
    const imports = (unit: Unit): Unit[] => unit.deps.flatMap((dep) => (dep.name === undefined ? [] : dep.unit))
    for (const unit of dependenciesFirst([top], (it) => (reached.has(it) ? [] : imports(it))))
      remembered(reached, unit, () => ({
        macros: unique(imports(unit).flatMap((it) => this.macrosThrough(it))),
        hasScript:
          (isFetched(unit.pkg) && ownPrerequisite(unit) !== undefined) ||
          imports(unit).some((it) => reached.get(it)?.hasScript),
      }))
    return reached.get(top) as Reached
  }

  private macrosThrough(imported: Unit): Unit[] {
    // An installed library brings the macros that it was compiled against.
    if (imported.type === 'prebuilt')
      return [imported.file, ...imported.needs].some((path) => !path.endsWith('.rlib')) ? [imported] : []
    if (isMacro(imported)) return this.isFetched(imported.pkg) ? [imported] : []
    return this.reached.get(imported)?.macros ?? []
  }
}
