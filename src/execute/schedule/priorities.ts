import { remembered } from '../../base/memo'
import { statOf, walk } from '../../files/status'
import { dirname } from '../../os/path'
import { isRustLibrary, prerequisites, type Unit } from '../../unit/unit'

/**
 * For each unit, how long the longest chain that starts with it will take: the critical path goes first.
 * `order` has dependencies first; `recalled` gives the milliseconds that a unit took when it last ran.
 */
export function criticalPaths(order: Unit[], recalled: (unit: Unit) => number | undefined): Map<Unit, number> {
  const sizes = new Map<string, number>()
  const after = new Map<Unit, number>()
  const paths = new Map<Unit, number>()
  for (const unit of order.toReversed()) {
    const length = (recalled(unit) || guess(unit, sizes)) + (after.get(unit) ?? 0)
    paths.set(unit, length)
    for (const needed of prerequisites(unit)) after.set(needed, Math.max(after.get(needed) ?? 0, length))
  }
  return paths
}

/** Guesses a unit's time, for ordering only. A script that builds a native library is slow, and a library grows with its source. */
function guess(unit: Unit, sizes: Map<string, number>): number {
  if (unit.type === 'script') return !unit.program?.deps.length ? 50 : unit.links ? 10_000 : 1000
  if (unit.type === 'prebuilt') return 0
  if (!isRustLibrary(unit) && unit.kind !== 'lib') return 200 + (statOf(unit.source)?.size ?? 0) / 100
  const dir = dirname(unit.source)
  const sourceSize = (): number => {
    let size = 0
    for (const { name, stats } of walk(dir, (base) => /^(\.|target$|tests$|node_modules$)/.test(base)))
      if (name.endsWith('.rs')) size += stats.size
    return size
  }
  return 50 + remembered(sizes, dir, sourceSize) / 500
}
