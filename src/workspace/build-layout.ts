/** How Cargo arranges intermediate files below a profile's directory. */
import { join } from 'node:path'

/**
 * `flat` has `deps/`, `.fingerprint/<package>-<hash>` and, for scripts, `build/<package>-<hash>`. `nested`, which Cargo has
 * from 1.100 on, gives each unit one directory, `build/<package>/<hash>`, with `out/` and `fingerprint/` in it.
 */
export type BuildLayout = 'flat' | 'nested'

/** Among a script unit's variables, and so in its key, this says that its `OUT_DIR` is nested. */
export const LAYOUT_VARIABLE = 'TPKG_BUILD_LAYOUT'

export function layoutOfScript({ env }: { env: Record<string, string> }): BuildLayout {
  return env[LAYOUT_VARIABLE] === 'nested' ? 'nested' : 'flat'
}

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
