/** Turns a plan, and the scans of sources that it rests on, into plain data and back. */
import { TpkgError } from '../base/errors'
import type { TpkgEvent } from '../base/events'
import { remembered } from '../base/memo'
import { dependenciesFirst } from '../base/order'
import type { Located } from '../packages/located'
import type { ScanRecord, Sources } from '../packages/modules'
import type { Target } from '../plan/identity'
import type { CfgSet } from '../toolchain/cfg'
import type { Platform } from '../toolchain/platform'
import type { Toolchain } from '../toolchain/rustc'
import { prerequisites, type CompileUnit, type Unit } from '../unit/unit'
import { StoreMiss } from '../workcache/store'

/** What locating and planning come to. */
export interface Plan {
  toolchain: Toolchain
  roots: Located[]
  targets: Target[]
  /** The package scripts that ran to make it. */
  scripts: Unit[]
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

export interface FlatPlan extends Omit<Plan, 'targets' | 'scripts'> {
  scripts: number[]
  platforms: (Omit<Platform, 'cfgs'> & { cfgs: string[] })[]
  units: FlatUnit[]
  targets: (Omit<Target, 'unit'> & { unit: number })[]
}

export interface FlatScans {
  cfgSets: string[][]
  scans: (Omit<ScanRecord, 'cfgs'> & { cfgs?: number | 'untested' })[]
}

export function flattenScans(sources: Sources): FlatScans {
  const cfgSets = new Map<string, number>()
  const placeOf = (cfgs: CfgSet): number => remembered(cfgSets, [...cfgs].join('\0'), () => cfgSets.size)
  return {
    scans: sources
      .records()
      .map(({ cfgs, ...scan }) => ({ ...scan, cfgs: typeof cfgs === 'object' ? placeOf(cfgs) : cfgs })),
    cfgSets: [...cfgSets.keys()].map((text) => text.split('\0')),
  }
}

/** Returns false if an edit has changed what the scanner finds in a crate, and so perhaps the plan. */
export function scansStillHold({ cfgSets, scans }: FlatScans, sources: Sources, edited: Set<string>): boolean {
  try {
    return scans
      .filter(({ looked }) => looked.some((path) => edited.has(path)))
      .every(({ cfgs, ...scan }) =>
        sources.stillHolds({ ...scan, cfgs: typeof cfgs === 'number' ? new Set(cfgSets[cfgs]) : cfgs }),
      )
  } catch (error) {
    // Planning knows whether a source that cannot be scanned matters.
    if (error instanceof TpkgError) return false
    throw error
  }
}

export function flattenPlan(plan: Plan): FlatPlan {
  const referred = (unit: Unit): Unit[] => [
    ...prerequisites(unit),
    ...(unit.type === 'compile' && unit.built ? [unit.built] : []),
  ]
  const order = dependenciesFirst<Unit>([...plan.scripts, ...plan.targets.map(({ unit }) => unit)], referred)

  const places = new Map(order.map((unit, i) => [unit, i]))
  const placeOf = (unit: Unit): number => places.get(unit) ?? -1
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
  return {
    ...plan,
    units: order.map(flatten),
    scripts: plan.scripts.map(placeOf),
    targets: plan.targets.map((target) => ({ ...target, unit: placeOf(target.unit) })),
    platforms: [...platforms.keys()].map((platform) => ({ ...platform, cfgs: [...platform.cfgs] })),
  }
}

export function unflattenPlan({ platforms: flatPlatforms, units: flatUnits, targets, ...plan }: FlatPlan): Plan {
  const platforms = flatPlatforms.map((platform) => ({ ...platform, cfgs: new Set(platform.cfgs) }))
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
  const unitAt = (place: number): CompileUnit => units[place] as CompileUnit
  return {
    ...plan,
    scripts: plan.scripts.map(unitAt),
    targets: targets.map((target) => ({ ...target, unit: unitAt(target.unit) })),
  }
}
