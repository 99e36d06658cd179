/** Says whether confinement is asked for. The entry needs this before it hands a line to Cargo, so it imports little. */
import { ancestors } from '../../files/paths'
import { join } from '../../os/path'

export const PERMISSIONS_FILE = 'tpkg-permissions.toml'

/** Any value but these turns it on, so that a misspelt one is on the safe side. None turns a file off. */
export function asksToConfine(env: (name: string) => string | undefined): boolean {
  return !['', '0'].includes(env('TPKG_CONFINE') ?? '')
}

/** The nearest permissions file at or above the first of `dirs` that has one. */
export function findPermissionsFile(dirs: string[], isThere: (path: string) => boolean): string | undefined {
  return [...new Set(dirs.flatMap(ancestors))].map((dir) => join(dir, PERMISSIONS_FILE)).find(isThere)
}
