/** Cargo's lint `unused_dependencies`. rustc names what each crate left unused, and all crates of a package must agree. */
import { dependenciesFirst } from '../../base/order'
import { unique } from '../../base/text'
import { hasCargoLints, unusedDependenciesLevel } from '../../cargo/lints'
import { crateNameOf } from '../../cargo/model'
import { hasTargetFlags, type Intent } from '../../cargo/selection'
import type { CargoVersion } from '../../cargo/version'
import type { BuildLog } from '../../execute/report/build-log'
import { displayPath } from '../../files/paths'
import { readToml, tableAt, type Table } from '../../inputs/toml'
import { join } from '../../os/path'
import type { Target } from '../../plan/identity'
import type { Project } from '../../plan/project'
import { prerequisites, type CompileUnit, type Dependency, type Unit } from '../../unit/unit'
import { cargoWorkspaceRoot, MANIFEST } from '../../workspace/shape'

export interface Built {
  project: Project
  intent: Intent
  targets: Target[]
  log: BuildLog
}

export interface Lint {
  level: string
  message: string
}

type Section = 'dependencies' | 'build-dependencies'

/** Asks every local Cargo crate for its unused externs, so that neither the selection nor the lint's level changes a key. */
export function askForUnusedExterns(version: CargoVersion, targets: Target[]): void {
  if (!hasCargoLints(version)) return
  const withTwin = (unit: Unit): Unit[] => [
    ...prerequisites(unit),
    ...(isCrate(unit) && unit.built ? [unit.built] : []),
  ]
  for (const unit of dependenciesFirst<Unit>(cargoUnits(targets), withTwin))
    if (isCrate(unit) && unit.pkg.local) unit.listsUnusedExterns = true
}

/** Only the selected packages are judged. */
export async function findUnusedDependencies(built: Built): Promise<Lint[]> {
  const selected = cargoUnits(built.targets).filter(({ pkg }) => pkg.local)
  const compiled = dependenciesFirst<Unit>(selected, prerequisites).filter(isCrate)
  const lints: Lint[] = []
  for (const dir of unique(selected.map(({ pkg }) => pkg.dir))) {
    const [roots, crates] = [selected, compiled].map((units) => units.filter(({ pkg }) => pkg.dir === dir))
    if (!roots?.[0] || !crates) continue
    for (const section of sectionsCovered(built)) {
      const unused = unusedIn(built, section, roots, crates)
      if (unused.length > 0) lints.push(...(await describe(built.project, roots[0], section, unused)))
    }
  }
  return lints
}

function cargoUnits(targets: Target[]): CompileUnit[] {
  return targets.flatMap(({ root, unit }) => (root.kind === 'cargo' ? unit : []))
}

function isCrate(unit: Unit): unit is CompileUnit {
  return unit.type === 'compile'
}

/** `[dependencies]` can be judged only if the flags take in the library and every program. */
function sectionsCovered({ project: { options }, intent, targets }: Built): Section[] {
  if (intent === 'doc') return []
  const isNarrowed = options.filter !== undefined || (intent === 'run' && targets[0]?.preferred)
  const isWhole = hasTargetFlags(options) ? options.allTargets || (options.lib && options.bins) : !isNarrowed
  return isWhole ? ['dependencies', 'build-dependencies'] : ['build-dependencies']
}

function sectionOf({ kind, harness, emit }: CompileUnit): Section | undefined {
  if (kind === 'script') return 'build-dependencies'
  return kind === 'bin' || (kind === 'lib' && !(harness && emit === 'link')) ? 'dependencies' : undefined
}

/** `roots` are the crates of one package that were asked for, and `crates` all of that package in the build. */
function unusedIn(built: Built, section: Section, roots: CompileUnit[], crates: CompileUnit[]): Dependency[] {
  const { unusedExterns } = built.log.tally
  const reportOf = ({ id, built: twin }: CompileUnit): string[] | undefined =>
    unusedExterns.get(id) ?? unusedExterns.get(twin?.id ?? '')
  const awaited = awaitedCrates(built.intent, roots, crates).filter((unit) => sectionOf(unit) === section)
  const heard = crates.filter((unit) => sectionOf(unit) === section && reportOf(unit))
  if (heard.length !== awaited.length) return []

  const imports = awaited.flatMap(({ deps, pkg }) => deps.filter(({ name, unit }) => name && unit.pkg.dir !== pkg.dir))
  const direct = heard.flatMap(({ deps, pkg }) => deps.flatMap(({ unit }) => (unit.pkg.dir === pkg.dir ? [] : unit)))
  // A crate that another dependency uses may be listed to turn a feature of it on.
  const indirect = new Set(dependenciesFirst(direct.flatMap(prerequisites), prerequisites))
  return [...new Map(imports.map((dep) => [dep.name, dep])).values()].filter(
    ({ name = '', unit }) => !indirect.has(unit) && heard.every((it) => reportOf(it)?.includes(name)),
  )
}

/**
 * The crates that Cargo expects reports from; it judges a package only if exactly that many report. They are the crates
 * that were asked for, and what their scripts and programs are built from in the same package.
 */
function awaitedCrates(intent: Intent, roots: CompileUnit[], crates: CompileUnit[]): CompileUnit[] {
  const within = (unit: Unit): Unit[] => prerequisites(unit).filter(({ pkg }) => pkg.dir === unit.pkg.dir)
  const below = unique(roots.flatMap(within).flatMap(within)).filter(isCrate)
  // For these, Cargo asks for the library as well as the programs.
  const library = intent === 'run' || intent === 'install' ? crates.filter(({ kind }) => kind === 'lib') : []
  return [...unique([...roots, ...library]), ...below.filter(({ emit }) => emit === 'link')]
}

async function describe(
  { session }: Project,
  { pkg, env }: Unit,
  section: Section,
  unused: Dependency[],
): Promise<Lint[]> {
  const path = join(pkg.dir, MANIFEST)
  const manifest = (await readToml(session, path)) ?? {}
  const root = (await readToml(session, join(await cargoWorkspaceRoot(session, pkg.dir), MANIFEST))) ?? {}
  const level = unusedDependenciesLevel(manifest, root, env.CARGO_PKG_RUST_VERSION)
  // The tests of a program are given the dev-dependencies too.
  const entries = entriesIn(manifest, section === 'dependencies' ? [section, 'dev-dependencies'] : [section])
  return unused.map(({ name, unit }) => {
    const { key = unit.pkg.id, table = section } =
      entries.find((it) => crateNameOf(it.key) === name) ?? entries.find((it) => it.key === unit.pkg.id) ?? {}
    const lines = [
      `unused dependency \`${key}\` in \`[${table}]\``,
      ` --> ${displayPath(session, path)}`,
      `  = note: \`cargo::unused_dependencies\` is set to \`${level}\``,
    ]
    return { level, message: lines.join('\n') }
  })
}

/** The keys of some tables of dependencies, for all platforms. */
function entriesIn(manifest: Table, tables: string[]): { table: string; key: string }[] {
  const scopes = [manifest, ...Object.values(tableAt(manifest, 'target'))]
  return tables.flatMap((table) =>
    scopes.flatMap((scope) => Object.keys(tableAt(scope, table)).map((key) => ({ table, key }))),
  )
}
