/** The ways in which the imports of plain packages can contradict each other. */
import { TpkgError } from '../../base/errors'
import type { Located } from '../../packages/located'
import type { Unit } from '../../unit/unit'

/** The crates that are being followed, outermost first, with the place of the import that each is following. */
export type Trail = Map<string, { id: string; place?: string }>

export function cycle(trail: Trail, step: string): TpkgError {
  const steps = [...trail.values()].slice([...trail.keys()].indexOf(step))
  const ids = [...steps.map(({ id }) => id), steps[0]?.id]
  return new TpkgError('import-cycle', `import cycle: ${ids.join(' -> ')}`, {
    details: steps.flatMap(({ id, place }, i) => (place ? [`\`${id}\` imports \`${ids[i + 1]}\` at ${place}`] : [])),
    hint: 'move what they share into a package of its own',
  })
}

export function nameClash(pkg: Located, name: string, ...units: (Unit | undefined)[]): TpkgError {
  const both = units.map((unit) => `\`${unit?.pkg.id}\` ${unit?.pkg.version}`).join(' and ')
  return new TpkgError('ambiguous-package', `\`${pkg.id}\` imports both ${both} as \`${name}\``, {
    hint: 'rename one, as in `// tpkg: other = ID`',
  })
}
