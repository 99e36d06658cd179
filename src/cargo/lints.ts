/** Cargo's own lints, which a manifest sets in `[lints.cargo]`. */
import { compareText } from '../base/text'
import { tableAt, textOf, type Table } from '../inputs/toml'
import { compareVersions } from '../workspace/versions'
import type { CargoVersion } from './version'

export function hasCargoLints({ minor }: CargoVersion): boolean {
  return minor >= 100
}

/** Whether a warning of Cargo's comes from a lint. Only a lint's first warning for a manifest is sure to be recognised. */
export function isLintWarning(message: string): boolean {
  return /`cargo::\w+` is set to `warn`/.test(message)
}

/** The lint and the groups that hold it. */
const UNUSED_DEPENDENCIES = ['unused_dependencies', 'style', 'default']

/** The level of `unused_dependencies` in a package. `root` is the manifest of its workspace. */
export function unusedDependenciesLevel(manifest: Table, root: Table, rustVersion: string | undefined): string {
  // An older Cargo refuses `[lints.cargo]`, so a package that supports one could not turn the lint off.
  if (rustVersion && compareVersions(rustVersion, '1.79') < 0) return 'allow'
  const lints = tableAt(tableAt(manifest, 'lints').workspace ? tableAt(root, 'workspace') : manifest, 'lints', 'cargo')
  const settings = UNUSED_DEPENDENCIES.filter((name) => name in lints).map((name) => {
    const { level = lints[name], priority = 0 } = tableAt(lints, name)
    return { name, level: textOf(level), priority: Number(priority) }
  })
  settings.sort((a, b) => b.priority - a.priority || compareText(a.name, b.name))
  return (settings.find(({ level }) => level === 'forbid') ?? settings[0])?.level ?? 'warn'
}
