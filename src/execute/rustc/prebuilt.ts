/** Makes an installed library, and those that it was compiled against, available to a build. */
import { copyFileSync } from 'node:fs'
import { TpkgError } from '../../base/errors'
import { displayPath } from '../../files/paths'
import { statOf } from '../../files/status'
import { CLONE, remove } from '../../files/write'
import { basename, extname, join } from '../../os/path'
import type { PrebuiltUnit } from '../../unit/unit'
import type { CopySource } from '../../workcache/restore'
import { isSealed, seal } from '../../workcache/store'
import { artifactsOf, type BuildContext, type UnitResult } from '../artifacts'

/** A name by which rustc finds a library as a dependency, and which only the same bytes can share. */
export function contentName(crate: string, digest: string, extension: string): string {
  return `${extension === '.dll' ? '' : 'lib'}${crate}-${digest.slice(0, 16)}${extension}`
}

export function usePrebuilt({ session, depsDir }: BuildContext, unit: PrebuiltUnit): UnitResult {
  const files = [unit.file, ...unit.needs].map((installed): CopySource => {
    const digest = session.reader.digest(installed)
    const size = statOf(installed)?.size
    if (size === undefined) {
      throw new TpkgError(
        'import-not-found',
        `\`${displayPath(session, installed)}\` is missing from the installed \`${unit.pkg.id}\``,
        {
          hint: 'install that package again',
        },
      )
    }
    const name = installed === unit.file ? contentName(unit.crateName, digest, extname(installed)) : basename(installed)
    const path = join(depsDir, name)
    // A resumed build finds the last build's copy here, which may have been truncated or written to.
    if (!isSealed(statOf(path), { size })) {
      remove(path)
      copyFileSync(installed, path, CLONE)
      seal(path)
    }
    return { path, file: { type: 'file', name, digest, size, executable: false }, trusted: true }
  })
  const own = { digests: files.map(({ file }) => file.digest), library: files[0]?.path }
  const reachesMacro = unit.needs.some((path) => !path.endsWith('.rlib'))
  return { ...artifactsOf(unit, { deps: [], own: undefined }, own), files, reachesMacro }
}
