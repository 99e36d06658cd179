/** Lists the packages that went into what is installed, for its record. */
import { remembered } from '../base/memo'
import { dependenciesFirst } from '../base/order'
import type { Context } from '../inputs/context'
import { prerequisites, type Unit } from '../unit/unit'
import { installedIn, type Ingredient } from '../workspace/records'

/** The units are those of one package. What their scripts and macros were built from counts too. */
export function ingredientsOf(context: Context, units: Unit[]): Ingredient[] | undefined {
  const ingredients: Ingredient[] = []
  const indexes = new Map<string, number>()
  const add = ({ type, pkg: { id, version, origin, anchor } }: Unit): number => {
    const at = ingredients.length
    const record =
      type === 'prebuilt'
        ? installedIn(context, anchor).find((it) => it.id === id && it.version === version)
        : undefined
    const known = record?.ingredients?.map((it) => ({
      ...it,
      dependencies: it.dependencies.map((index) => at + index),
    }))
    ingredients.push(
      ...(known ?? [{ id, version, origin: type === 'prebuilt' ? 'installed' : origin.type, dependencies: [] }]),
    )
    return at
  }
  const indexOf = (unit: Unit): number => remembered(indexes, unit.pkg.identity, () => add(unit))
  for (const unit of dependenciesFirst(units, prerequisites).reverse()) {
    const index = indexOf(unit)
    const own = ingredients[index] as Ingredient
    if (unit.type === 'compile' && unit.cargoTarget) own.isCrate = true
    for (const other of prerequisites(unit).map(indexOf))
      if (other !== index && !own.dependencies.includes(other)) own.dependencies.push(other)
  }
  return units.length > 0 ? ingredients : undefined
}
