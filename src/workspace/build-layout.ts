/** How Cargo arranges intermediate files below a profile's directory. */
import { join } from '../os/path'

/**
 * `flat` has `deps/`, `.fingerprint/<package>-<hash>` and, for scripts, `build/<package>-<hash>`. `nested`, which Cargo has
 * from 1.100 on, gives each unit one directory, `build/<package>/<hash>`, with `out/` and `fingerprint/` in it.
 */
export type BuildLayout = 'flat' | 'nested'

export function unitDir(layout: BuildLayout, profileDir: string, pkg: string, hash: string): string {
  return layout === 'nested' ? join(profileDir, 'build', pkg, hash) : join(profileDir, 'build', `${pkg}-${hash}`)
}

export function fingerprintDir(layout: BuildLayout, profileDir: string, pkg: string, hash: string): string {
  return layout === 'nested'
    ? join(unitDir(layout, profileDir, pkg, hash), 'fingerprint')
    : join(profileDir, '.fingerprint', `${pkg}-${hash}`)
}

export function profileDirAbove(layout: BuildLayout, outDir: string): string {
  return join(outDir, layout === 'nested' ? '../../../..' : '../../..')
}
