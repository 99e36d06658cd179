/** Writes a plan down, so that a build after an edit need not make it again. */
import type { Located } from '../packages/located'
import type { ScanRecord, Sources } from '../packages/modules'
import { TpkgError } from '../system/errors'
import type { TpkgEvent } from '../system/events'
import { remembered } from '../system/memo'
import { dependenciesFirst } from '../system/order'
import type { CfgSet } from '../toolchain/cfg'
import type { Platform } from '../toolchain/platform'
import { prerequisites, type CompileUnit, type Unit } from '../unit/unit'
import { StoreMiss } from '../workcache/store'
import type { Target } from './identity'

/** What locating and planning come to. */
export interface Plan {
  roots: Located[]
  targets: Target[]
  /** What they had to say about the project. */
  events: TpkgEvent[]
  /** The cache directories that they used. */
  pins: string[]
}

/** The fields by which a unit refers to another. */
const REFERENCES = ['script', 'program', 'built'] as const

/** A unit that refers to others, and to its platform, by their places in the lists of a `FlatPlan`. */
type FlatUnit = Partial<Record<(typeof REFERENCES)[number], number>> & {
  deps: { unit: number; name?: string }[]
  platform: number
  missing?: string[]
}

interface FlatPlan extends Omit<Plan, 'targets'> {
  cfgSets: string[][]
  platforms: (Omit<Platform, 'cfgs'> & { cfgs: number })[]
  units: FlatUnit[]
  targets: (Omit<Target, 'unit'> & { unit: number })[]
  scans: (Omit<ScanRecord, 'cfgs'> & { cfgs?: number | 'untested' })[]
}

/** Returns nothing for a plan with an installed library, whose files no stored result stands for. */
export function writePlan(plan: Plan, sources: Sources): Buffer | undefined {
  const referred = (unit: Unit): Unit[] => [
    ...prerequisites(unit),
    ...(unit.type === 'compile' && unit.built ? [unit.built] : []),
  ]
  const order = dependenciesFirst<Unit>(
    plan.targets.map(({ unit }) => unit),
    referred,
  )
  if (order.some(({ type }) => type === 'prebuilt')) return undefined

  const places = new Map(order.map((unit, i) => [unit, i]))
  const placeOf = (unit: Unit): number => places.get(unit) ?? -1
  const cfgSets = new Map<string, number>()
  const placeOfCfgs = (cfgs: CfgSet): number => remembered(cfgSets, [...cfgs].join('\0'), () => cfgSets.size)
  const platforms = new Map<Platform, number>()
  const flatten = (unit: Unit): FlatUnit => {
    const flat: Record<string, unknown> = { ...unit }
    for (const field of REFERENCES) flat[field] &&= placeOf(flat[field] as Unit)
    return {
      ...flat,
      deps: unit.deps.map((dep) => ({ ...dep, unit: placeOf(dep.unit) })),
      platform: remembered(platforms, unit.platform, () => platforms.size),
      missing: unit.type === 'compile' && unit.missing?.size ? [...unit.missing.keys()] : undefined,
    }
  }
  const flat: FlatPlan = {
    ...plan,
    units: order.map(flatten),
    targets: plan.targets.map((target) => ({ ...target, unit: placeOf(target.unit) })),
    scans: sources
      .records()
      .map(({ cfgs, ...scan }) => ({ ...scan, cfgs: typeof cfgs === 'object' ? placeOfCfgs(cfgs) : cfgs })),
    platforms: [...platforms.keys()].map((platform) => ({ ...platform, cfgs: placeOfCfgs(platform.cfgs) })),
    cfgSets: [...cfgSets.keys()].map((text) => text.split('\0')),
  }
  return Buffer.from(JSON.stringify(flat))
}

/** Returns nothing if an edit has changed what the scanner finds in a crate, and so perhaps the plan. */
export function readPlan(text: string, sources: Sources, edited: Set<string>): Plan | undefined {
  const { cfgSets, scans, platforms: flatPlatforms, units: flatUnits, targets, ...plan } = JSON.parse(text) as FlatPlan
  const cfgsAt = (place: number): CfgSet => new Set(cfgSets[place])
  const touched = scans.filter(({ looked }) => looked.some((path) => edited.has(path)))
  try {
    if (
      !touched.every(({ cfgs, ...scan }) =>
        sources.stillHolds({ ...scan, cfgs: typeof cfgs === 'number' ? cfgsAt(cfgs) : cfgs }),
      )
    )
      return undefined
  } catch (error) {
    // Planning knows whether a source that cannot be scanned matters.
    if (error instanceof TpkgError) return undefined
    throw error
  }

  const platforms = flatPlatforms.map((platform) => ({ ...platform, cfgs: cfgsAt(platform.cfgs) }))
  // Each unit is turned into its whole form where it stands, after all those that it refers to.
  for (const flat of flatUnits) {
    const unit: Record<string, unknown> = flat
    for (const field of REFERENCES) if (flat[field] !== undefined) unit[field] = flatUnits[flat[field]]
    unit.deps = flat.deps.map(({ unit: place, name }) => ({ unit: flatUnits[place], name }))
    unit.platform = platforms[flat.platform]
    // Only planning can say why a name is missing, so the build starts over if rustc asks.
    unit.missing = flat.missing && new Map(flat.missing.map((name) => [name, () => new StoreMiss()]))
  }
  const units = flatUnits as unknown as CompileUnit[]
  return { ...plan, targets: targets.map((target) => ({ ...target, unit: units[target.unit] as CompileUnit })) }
}
