/** Lists the packages that went into some programs, for their install record. */
import { remembered } from '../base/memo'
import { dependenciesFirst } from '../base/order'
import { prerequisites, type Unit } from '../unit/unit'
import type { Ingredient } from '../workspace/records'

/** The programs are those of one package. What their scripts and macros were built from counts too. */
export function ingredientsOf(programs: Unit[]): Ingredient[] | undefined {
  const ingredients: Ingredient[] = []
  const indexes = new Map<string, number>()
  const indexOf = ({ type, pkg: { id, version, origin, identity } }: Unit): number =>
    remembered(
      indexes,
      identity,
      () =>
        ingredients.push({ id, version, origin: type === 'prebuilt' ? 'installed' : origin.type, dependencies: [] }) -
        1,
    )
  for (const unit of dependenciesFirst(programs, prerequisites).reverse()) {
    const index = indexOf(unit)
    const own = ingredients[index] as Ingredient
    if (unit.type === 'compile' && unit.cargoTarget) own.isCrate = true
    for (const other of prerequisites(unit).map(indexOf))
      if (other !== index && !own.dependencies.includes(other)) own.dependencies.push(other)
  }
  return programs.length > 0 ? ingredients : undefined
}
