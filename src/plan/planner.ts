/** Hands each root to the front end for its kind. */
import { TpkgError } from '../base/errors'
import { once } from '../base/memo'
import { dependenciesFirst } from '../base/order'
import { namedFeatures } from '../cargo/features'
import type { Intent } from '../cargo/selection'
import type { Crate } from '../packages/crates'
import { keyOf, type Located } from '../packages/located'
import { isRustLibrary, prerequisites, type CompileUnit, type Emit, type ScriptUnit, type Unit } from '../unit/unit'
import { shortName } from '../workspace/records'
import { planCargo } from './cargo/front-end'
import { sourceLinksOf, type PlanContext } from './context'
import { Units, type Target } from './identity'
import { PlainPlanner } from './plain/front-end'
import { requireSelected } from './plain/selection'
import type { Project } from './project'
import { reviewConfiguration, reviewPlan } from './review'

/** A way to compile the named packages' crates other than the usual. */
export interface Variation {
  emit?: Emit
  clippy?: Lints
}

export interface Lints {
  /** Whether the other members of a Cargo workspace are linted too, with their scripts and macros. */
  members: boolean
  args: string[]
}

export class Planner {
  /** Made on demand, since making it fails for a profile that only a Cargo manifest defines. */
  readonly plain = once(() => new PlainPlanner(this.context))

  private constructor(
    private readonly context: PlanContext,
    private readonly roots: Located[],
  ) {}

  static async create(
    project: Project,
    roots: Located[],
    intent: Intent,
    hooks: Pick<PlanContext, 'runScript' | 'keepPin'>,
  ): Promise<Planner> {
    const { options } = project
    if (roots.every(({ kind }) => kind === 'plain') && (namedFeatures(options).length > 0 || options.package?.length)) {
      throw new TpkgError('usage', '--features and --package are for Cargo packages', {
        hint: 'name a plain package by its ID, and configure it with --cfg',
      })
    }
    const [cargo, platforms] = [await project.cargo(), await project.platforms()]
    await reviewConfiguration(project, intent)
    const named = new Set(roots.map(keyOf))
    return new Planner(
      {
        project,
        cargo,
        platforms,
        intent,
        named,
        units: new Units(sourceLinksOf(project, platforms)),
        ...hooks,
      },
      roots,
    )
  }

  async targets(variation: Variation = {}): Promise<Target[]> {
    const targets: Target[] = []
    for (const target of this.context.platforms.requested) {
      const context = { ...this.context, platforms: { ...this.context.platforms, target } }
      const plain = target === this.context.platforms.target ? this.plain : once(() => new PlainPlanner(context))
      for (const root of this.roots) {
        targets.push(...(await (root.kind === 'cargo' ? planCargo(context, root) : plain().plan(root))))
      }
    }
    this.requireSelected(targets)
    await reviewPlan(this.context, this.roots, targets)
    const distinct = [...new Map(targets.map((target) => [target.unit, target])).values()]
    const varied = variation.clippy
      ? this.linted(distinct, variation.clippy)
      : distinct.map((target) => ({ ...target, unit: this.varied(target.unit, variation.emit, distinct) }))
    if (['check', 'doc'].includes(this.context.intent)) this.pairWithBuilds(varied)
    return varied
  }

  private requireSelected(targets: Target[]): void {
    const { intent, project } = this.context
    const hasPlain = this.roots.some(({ kind }) => kind === 'plain')
    if ((!hasPlain && this.roots.length === 1) || (intent === 'install' && project.options.lib) || project.options.doc)
      return
    const crates = [
      ...(hasPlain ? this.plain().offered : []),
      ...targets.map(({ unit }) => unit as Pick<Crate, 'kind' | 'name'>),
    ]
    requireSelected(
      this.roots.map(({ id }) => id),
      crates,
      project.options,
    )
  }

  /** Gives each check of a library the unit that a build would have in its place. */
  private pairWithBuilds(targets: Target[]): void {
    const isCheck = (unit: Unit): unit is CompileUnit => unit.type === 'compile' && unit.emit === 'metadata'
    for (const unit of dependenciesFirst<Unit>(
      targets.map((it) => it.unit),
      prerequisites,
    )) {
      if (!isCheck(unit) || !isRustLibrary(unit) || unit.clippy) continue
      const deps = unit.deps.map((dep) =>
        isCheck(dep.unit) && dep.unit.built ? { ...dep, unit: dep.unit.built } : dep,
      )
      if (!deps.some((dep) => isCheck(dep.unit)))
        unit.built = this.context.units.add<CompileUnit>({ ...unit, emit: 'link', deps })
    }
  }

  /** Clippy takes rustc's place, so each crate is still checked once. */
  private linted(targets: Target[], { members, args }: Lints): Target[] {
    const made = new Map<Unit, Unit>()
    const linted = <T extends Unit | undefined>(unit: T): T => (unit && (made.get(unit) as T | undefined)) ?? unit
    const isWanted = ({ pkg, named, emit }: CompileUnit): boolean =>
      pkg.local && (members ? named || pkg.member === true : named && emit === 'metadata')

    for (const unit of dependenciesFirst<Unit>(
      targets.map((it) => it.unit),
      prerequisites,
    )) {
      const deps = unit.deps.map((dep) => ({ ...dep, unit: linted(dep.unit) }))
      if (unit.type === 'script')
        made.set(unit, this.context.units.add<ScriptUnit>({ ...unit, deps, program: linted(unit.program) }))
      if (unit.type !== 'compile') continue
      const clippy = isWanted(unit) ? args : undefined
      made.set(unit, this.context.units.add<CompileUnit>({ ...unit, deps, script: linted(unit.script), clippy }))
    }
    return targets.map((target) => ({ ...target, unit: linted(target.unit) }))
  }

  private varied(unit: CompileUnit, emit: Emit | undefined, all: Target[]): CompileUnit {
    const { units, project } = this.context
    const temps = project.options.saveTemps && unit.emit === 'link' ? ['-Csave-temps'] : []
    if (!emit && temps.length === 0) return unit
    if (emit === 'doc') return units.add<CompileUnit>({ ...unit, emit, place: undefined })
    const draft = { ...unit, codegen: [...unit.codegen, ...temps], incremental: false }
    if (emit) {
      draft.emit = emit
      draft.place = unit.place && { ...unit.place, name: emittedName(unit, all) }
      draft.codegen = draft.codegen.filter((flag) => !/^-C(codegen-units|lto|linker-plugin-lto)/.test(flag))
    }
    if (emit === 'parse' || emit === 'pretty') {
      draft.deps = []
      draft.script = undefined
      draft.env = { ...unit.env, RUSTC_BOOTSTRAP: '1' }
    }
    const varied = units.add<CompileUnit>(draft)
    // A program may still need the library's usual build, but only the variation is placed.
    delete unit.place
    return varied
  }
}

/** The name of a unit's object file, assembly or bitcode, less its extension. */
function emittedName(unit: CompileUnit, all: Target[]): string {
  if (unit.kind !== 'lib' || unit.harness) return unit.place?.name ?? unit.name
  // A library and a program of one name would both leave `<name>.o`.
  const hasProgram = all.some((it) => it.unit.kind === 'bin' && it.unit.pkg === unit.pkg)
  return hasProgram ? `lib${unit.crateName}` : shortName(unit.pkg.id)
}
