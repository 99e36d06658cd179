/** Hands each root to the front end for its kind. */
import type { Intent } from '../cargo/selection'
import type { CompileUnit, Emit } from '../unit/unit'
import { keyOf, type Located } from '../packages/located'
import { TpkgError } from '../system/errors'
import { namedFeatures } from '../cargo/features'
import { once, remembered } from '../system/memo'
import { shortName } from '../workspace/records'
import { planCargo } from './cargo/front-end'
import { PlainPlanner } from './plain/front-end'
import type { PlanContext } from './context'
import type { Project } from './project'
import { Units, type Target } from './identity'

/** A way to compile the named packages' crates other than the usual. */
export interface Variation {
  emit?: Emit
  clippy?: boolean
}

export class Planner {
  /** Made on demand, since a profile that only a manifest defines means nothing to it. */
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
    const named = new Set(roots.map(keyOf))
    return new Planner(
      {
        project,
        cargo,
        platforms,
        intent,
        named,
        units: new Units(),
        ...hooks,
      },
      roots,
    )
  }

  async targets(variation: Variation = {}): Promise<Target[]> {
    const targets: Target[] = []
    for (const root of this.roots) {
      targets.push(...(await (root.kind === 'cargo' ? planCargo(this.context, root) : this.plain().plan(root))))
    }
    const distinct = [...new Map(targets.map((target) => [target.unit, target])).values()]
    if (variation.clippy) return this.linted(distinct)
    return distinct.map((target) => ({ ...target, unit: this.varied(target.unit, variation.emit, distinct) }))
  }

  /** Clippy takes rustc's place for the named packages, so each of their crates is still checked once. */
  private linted(targets: Target[]): Target[] {
    const made = new Map<CompileUnit, CompileUnit>()
    const lint = (unit: CompileUnit): CompileUnit => {
      if (unit.emit !== 'metadata' || !unit.pkg.local) return unit
      const deps = (): CompileUnit['deps'] =>
        unit.deps.map((dep) => (dep.unit.type === 'compile' ? { ...dep, unit: lint(dep.unit) } : dep))
      return remembered(made, unit, () =>
        this.context.units.add<CompileUnit>({ ...unit, deps: deps(), clippy: unit.named || undefined }),
      )
    }
    return targets.map((target) => ({ ...target, unit: lint(target.unit) }))
  }

  private varied(unit: CompileUnit, emit: Emit | undefined, all: Target[]): CompileUnit {
    const { units, project } = this.context
    const temps = project.options.saveTemps && unit.emit === 'link' ? ['-Csave-temps'] : []
    if (!emit && temps.length === 0) return unit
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
    // The usual build of a library may still be needed by a program, but it is not what was asked to see.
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
