/** Chooses the crates to document. Those of one name would have the same pages, so only one of them can have any. */
import { TpkgError } from '../../base/errors'
import { remembered } from '../../base/memo'
import { dependenciesFirst } from '../../base/order'
import { packageTitle } from '../../base/unit-facts'
import { hasTargetFlags } from '../../cargo/selection'
import { factsOf } from '../../execute/report/unit-facts'
import { join } from '../../os/path'
import type { CompileUnit, Unit } from '../../unit/unit'
import { highest } from '../../workspace/versions'
import type { Target } from '../identity'
import type { Project } from '../project'
import { cargoCollision, warn, type Writer } from './wording'

/** Drops a program that has a library's name. It warns, unless that is its own library and no flag asked for the program. */
export function withoutNamesakes(project: Project, targets: Target[]): Target[] {
  const libraries = targets.map(({ unit }) => unit).filter(({ kind }) => kind === 'lib')
  const kept = targets.filter(({ unit }) => {
    const namesakes = unit.kind === 'lib' ? [] : libraries.filter(({ crateName }) => crateName === unit.crateName)
    const isUsual = namesakes.some(({ pkg }) => pkg === unit.pkg) && !hasTargetFlags(project.options)
    if (namesakes[0] && !isUsual) warnOfCollision(project, namesakes[0], unit)
    return namesakes.length === 0
  })
  const clash = kept.find(({ unit }) =>
    kept.some(
      ({ unit: other }) =>
        other.crateName === unit.crateName &&
        other.platform === unit.platform &&
        other.pkg !== unit.pkg &&
        other.pkg.anchor === unit.pkg.anchor &&
        other.cargoTarget,
    ),
  )
  if (!clash) return kept
  throw new TpkgError(
    'file-conflict',
    `two packages have a crate \`${clash.unit.crateName}\`, and their pages would be the same files`,
    { hint: 'document one at a time, or set `doc = false` for one' },
  )
}

/** The libraries below some crates. Of several with one name, the highest version has the pages, unless one of `units` has. */
export function dependenciesOf(project: Project, units: CompileUnit[]): CompileUnit[] {
  const imports = ({ deps }: Unit): Unit[] => deps.flatMap(({ name, unit }) => (name === undefined ? [] : unit))
  const byName = new Map<string, CompileUnit[]>()
  for (const unit of dependenciesFirst<Unit>(units, imports)) {
    if (unit.type === 'compile' && unit.cargoTarget?.doc !== false)
      remembered(byName, unit.crateName, () => []).push(unit)
  }
  return [...byName].flatMap(([name, all]) => {
    const asked = units.find(({ crateName }) => crateName === name)
    const targetFirst = all.toSorted((a, b) => Number(a.onHost) - Number(b.onHost))
    const chosen = asked ?? highest(targetFirst, ({ pkg }) => pkg.version)
    if (!chosen) return []
    // Another version of the same package is dropped without a warning.
    for (const other of all) if (other.pkg.id !== chosen.pkg.id) warnOfCollision(project, chosen, other)
    return asked ? [] : { ...chosen, id: `${chosen.id}-doc`, emit: 'doc' }
  })
}

function warnOfCollision(project: Project, chosen: CompileUnit, other: CompileUnit): void {
  const describe = ({ kind, name, pkg }: CompileUnit): string => `${kind} \`${name}\` of ${pkg.id} v${pkg.version}`
  const writerOf = (unit: CompileUnit): Writer => ({ ...unit, title: packageTitle(factsOf(unit)) })
  const page = join('doc', chosen.crateName, 'index.html')
  const path = join(project.targetDir?.platformDir(chosen.platform) ?? '', page)
  warn(project, {
    own: `output filename collision at ${page}\n  ${describe(chosen)} has those pages, so ${describe(other)} is not documented`,
    cargo: cargoCollision(path, writerOf(chosen), writerOf(other)),
  })
}
