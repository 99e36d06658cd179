import type { BuildContext } from '../execute/artifacts'
import { isShim } from '../files/paths'
import { usableShim } from '../files/shim'
import { which } from '../inputs/lookup'

/**
 * `$CARGO` for the user's programs and tests: tpkg, unless the user has named a Cargo. Compilers and build scripts always
 * get Cargo itself, since their results are observed and shared, and must not depend on where tpkg is installed.
 */
export function cargoForPrograms({ session, ambient }: BuildContext): string | undefined {
  const { reader } = session
  const named = reader.env('CARGO')
  if (!ambient.CARGO || (named && !isShim(reader.realpath(which(session, named) ?? ambient.CARGO))))
    return ambient.CARGO
  const shim = usableShim(
    (path) => reader.isFile(path),
    (program) => which(session, program) !== undefined,
  )
  return shim ?? ambient.CARGO
}
