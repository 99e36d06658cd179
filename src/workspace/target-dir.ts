/** A directory with Cargo's layout: that of `tpkg cargo` and `--target-dir`, or one that tpkg's own commands keep out of sight. */
import { entriesOf } from '../files/status'
import { writeAtomically } from '../files/write'
import type { Context } from '../inputs/context'
import { join } from '../os/path'
import { fingerprintDir, unitDir, type BuildLayout } from './build-layout'
import { checkoutStateDir } from './layout'

const CACHE_TAG =
  'Signature: 8a477f597d28d172789f06886806bc55\n# This directory holds build results, which backups can leave out.\n'

interface UnitPlace {
  platform: { target?: string; triple: string }
  pkg: { id: string }
}

export class TargetDir {
  constructor(
    readonly dir: string,
    /** The name of the profile's directory, such as `debug`. */
    readonly profile: string,
    /** The root of the workspace that is built in it. */
    readonly project: string,
    readonly layout: BuildLayout,
  ) {}

  static inWorkspace(workspace: string, profile: string): TargetDir {
    return new TargetDir(join(checkoutStateDir(workspace), 'target'), profile, workspace, 'flat')
  }

  /** A platform has a directory of its own only if `--target` named it. */
  platformDir({ target, triple }: { target?: string; triple: string }): string {
    return join(this.dir, target ? triple : '')
  }

  profileDir(platform: { target?: string; triple: string }): string {
    return join(this.platformDir(platform), this.profile)
  }

  /** The directory of a plain package's programs. Unlike a Cargo workspace's, they may have the names of another's. */
  packageDir({ platform, pkg }: UnitPlace): string {
    return join(this.profileDir(platform), 'packages', pkg.id)
  }

  /** The directory of one unit, which `hash` tells from the others of its package. */
  unitDir({ platform, pkg }: UnitPlace, hash: string): string {
    return unitDir(this.layout, this.profileDir(platform), pkg.id, hash)
  }

  fingerprintDir({ platform, pkg }: UnitPlace, hash: string): string {
    return fingerprintDir(this.layout, this.profileDir(platform), pkg.id, hash)
  }

  /** Creates the directory. Call this before anything runs, so that a macro that lists the project always sees the same names. */
  create({ reader }: Context): void {
    if (!reader.bystander().isDir(this.dir)) writeAtomically(join(this.dir, 'CACHEDIR.TAG'), CACHE_TAG)
    reader.forget(this.dir)
    reader.isDir(this.dir)
  }
}

/**
 * Empties Cargo's fingerprints for a package after tpkg has overwritten its shared library or documentation, which Cargo
 * would otherwise take for its own. Both layouts are covered, since Cargos of either may have built here.
 */
export function spoilFingerprints(profileDir: string, pkg: string, kind: 'lib' | 'doc'): void {
  const namesIn = (...parts: string[]): string[] => entriesOf(join(...parts)).map(({ name }) => name)
  const flat = namesIn(profileDir, '.fingerprint').filter((name) => name.replace(/-[0-9a-f]{16}$/, '') === pkg)
  const dirs = [
    ...flat.map((name) => join(profileDir, '.fingerprint', name)),
    ...namesIn(profileDir, 'build', pkg).map((hash) => fingerprintDir('nested', profileDir, pkg, hash)),
  ]
  for (const dir of dirs) {
    const records = namesIn(dir).filter((name) => name.startsWith(`${kind}-`) && !name.endsWith('.json'))
    for (const name of records) writeAtomically(join(dir, name), '')
  }
}
