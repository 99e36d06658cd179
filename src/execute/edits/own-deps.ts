/**
 * rustc generates all of a program's code again if the real path of a dependency changes. So a program whose state may be
 * copied gets links to its dependencies inside its output directory, whose path the copy shares.
 */
import { dependenciesFirst } from '../../base/order'
import { makeDir } from '../../files/write'
import { join } from '../../os/path'
import { isSharedLibrary } from '../../unit/file-names'
import { isMacro, links, type Unit } from '../../unit/unit'
import { linkFile } from '../../workcache/store'
import type { Prepared } from '../rustc/prepared'
import { mayShareState } from './conditions'

/** The name of that directory of links. */
export const OWN_DEPS = 'deps'

/** Makes the links and returns their directory, if the compile is such a program's. */
export function linkOwnDeps(prepared: Prepared, out: string): string | undefined {
  const { build, unit } = prepared
  if (!links(unit) || unit.kind === 'script' || !mayShareState(prepared)) return undefined
  const imports = (it: Unit): Unit[] =>
    it !== unit && isMacro(it) ? [] : it.deps.flatMap((dep) => (dep.name ? dep.unit : []))
  const crates = dependenciesFirst<Unit>([unit], imports).slice(0, -1)
  if (crates.length === 0 || crates.some(({ type }) => type !== 'compile')) return undefined
  const ids = new Set(crates.map(({ id }) => id))
  const depsDir = makeDir(join(out, OWN_DEPS))
  for (const name of build.linkedFiles.keys()) {
    const isLibrary = name.endsWith('.rlib') || isSharedLibrary(name) || /\.dll\.(a|lib)$/.test(name)
    if (isLibrary && ids.has(/-([0-9a-f]{16})\./.exec(name)?.[1] ?? ''))
      linkFile(join(build.depsDir, name), join(depsDir, name))
  }
  return depsDir
}
