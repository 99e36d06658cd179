import { withoutCredentials } from '../../base/errors'
import type { UnitFacts } from '../../base/unit-facts'
import { systemForm } from '../../os/path'
import type { PackageInfo, Unit } from '../../unit/unit'

export function factsOf(unit: Unit): UnitFacts {
  const { pkg, kind, name } = unit
  const common = { package: pkg.id, version: pkg.version, source: sourceOf(pkg), kind, name }
  if (unit.type !== 'compile') return { ...common, action: 'run', withTests: false }
  const { emit, harness, clippy } = unit
  return {
    ...common,
    action: emit === 'doc' ? 'document' : emit === 'metadata' ? 'check' : 'compile',
    withTests: harness !== undefined && kind !== 'test' && kind !== 'bench',
    clippy,
  }
}

/** What Cargo puts in brackets after a package's version. */
function sourceOf({ origin, dir, spec, registry }: PackageInfo): string | undefined {
  if (origin.type === 'local') return systemForm(dir)
  if (origin.type !== 'git') return registry && `registry \`${registry}\``
  const url = /^git\+([^#]*)/.exec(spec)?.[1] ?? origin.url
  return `${withoutCredentials(url)}#${origin.commit.slice(0, 8)}`
}
