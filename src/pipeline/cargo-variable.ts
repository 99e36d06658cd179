import type { BuildContext } from '../execute/artifacts'
import { isShim, SHIM_DIR } from '../files/paths'
import { shipped } from '../files/shipped'
import { which } from '../inputs/lookup'
import type { Session } from '../workcache/cache'

/**
 * `$CARGO` for a program under `run`: tpkg, unless the user has named a Cargo. Compilers and build scripts get Cargo itself,
 * since their results are shared and must not depend on where tpkg is installed. So do tests: trybuild compares the paths
 * in a nested build's diagnostics with Cargo's, and a cached pass could not see what a nested tpkg's answer rests on.
 */
export function cargoForProgram({ session, ambient }: BuildContext): string | undefined {
  const { reader } = session
  const named = reader.env('CARGO')
  if (!ambient.CARGO || (named && !isShim(reader.realpath(which(session, named) ?? ambient.CARGO))))
    return ambient.CARGO
  return usableShim(session) ?? ambient.CARGO
}

/** The path of tpkg's own `cargo` script, unless that is missing or would find no Node, in the archive or on PATH. */
function usableShim(session: Session): string | undefined {
  const path = shipped(`${SHIM_DIR}/cargo`)
  const hasNode = session.reader.isFile(shipped('node/bin/node')) || which(session, 'node')
  return hasNode && session.reader.isFile(path) ? path : undefined
}
