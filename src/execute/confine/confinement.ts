/** Decides which units of a build are confined, and with what rights. docs/permissions.md has the rules. */
import { rmdirSync, rmSync, writeFileSync } from 'node:fs'
import { once } from '../../base/memo'
import { dependenciesFirst } from '../../base/order'
import { isTable } from '../../base/shapes'
import { unique } from '../../base/text'
import { displayPath, isSystemPath, isWithin } from '../../files/paths'
import { entriesOf, statOf } from '../../files/status'
import { makeDir, remove, succeeds } from '../../files/write'
import type { Command, Env } from '../../os/operating-system'
import { dirname, isAbsolute, join, resolve } from '../../os/path'
import { isChange, parseTrace } from '../../toolchain/trace-log'
import { prerequisites, type PackageInfo, type Unit } from '../../unit/unit'
import { artifactsOf, type BuildContext, type DependencyOutputs, type UnitResult } from '../artifacts'
import { isExemptPath } from '../inputs/exemptions'
import { rootsOf } from '../inputs/portability'
import { isActs, type Act } from './act'
import { Confiner, type Place } from './confiner'
import { Ledger } from './ledger'
import type { Permissions } from './permissions'
import { DefaultPlaces } from './places'
import { Reach } from './reach'
import { absolutePath, grantedTo, grantsVariable, NETWORK, subjectsOf, type PathStarts } from './rights'
import type { OwnPlaces, Sandbox } from './sandbox'
import { findPermissionsFile } from './setting'
import { isNeededByBuilds, isNeededByNetwork } from './variables'
import { actsIn } from './witness'

/** Raise it when confined code may do less than before, so that no earlier result is used. */
const RULES = 'confined 1'

export class Confinement {
  readonly ledger: Ledger
  readonly reach: Reach
  readonly places = once(() => new DefaultPlaces(this.build))
  /** Fails if this machine cannot enforce. */
  readonly confiner = once(() => Confiner.open(this.build.session, this.build.nativeTools))
  /** The `OUT_DIR`s of the scripts that are done, by their units' IDs. */
  readonly outDirs = new Map<string, string>()

  constructor(
    readonly build: BuildContext,
    /** Without any, nothing is confined. */
    readonly permissions: Permissions | undefined,
  ) {
    const { cache } = build.session
    this.ledger = new Ledger(build.session, build.checkout)
    // A fetched package could name what its script has written as a dependency by path.
    this.reach = new Reach(({ local, dir }) => !local || isWithin(dir, cache.dir))
  }

  sandboxOf(unit: Unit, dependencyOutputs: DependencyOutputs): Sandbox {
    const granted = this.permissions && this.confines(unit, dependencyOutputs) ? this.grantsOf(unit) : undefined
    return new UnitSandbox(this, unit, granted)
  }

  /** Is told of each finished unit, whether it ran or not. */
  takeIn(unit: Unit, { script, outcome }: UnitResult): void {
    if (script) this.outDirs.set(unit.id, script.outDir)
    if (!outcome) return
    const acts = isTable(outcome.value) && isActs(outcome.value.acts) ? outcome.value.acts : []
    if (outcome.from !== 'last') this.note(unit, acts)
    if (acts.length > 0) this.tell(unit, acts)
  }

  note(unit: Unit, acts: Act[]): void {
    if (unit.type !== 'script' || this.reach.isFetched(unit.pkg)) this.ledger.note(unit, this.macrosOf(unit), acts)
  }

  tell(unit: Unit, acts: Act[]): string[] {
    return this.permissions ? this.ledger.tell(unit, acts, this.startsFor(unit.pkg), this.elsewhere()) : []
  }

  macrosOf(unit: Unit): Unit[] {
    return unit.type === 'compile' ? this.reach.of(unit).macros : []
  }

  startsFor(pkg: PackageInfo): PathStarts {
    return { home: this.places().home, project: this.permissions?.dir ?? this.build.projectDir, package: pkg.dir }
  }

  /** The directory of the permissions file, if `tpkg permissions allow` would not find that from the current one. */
  private elsewhere(): string | undefined {
    const { session } = this.build
    const { file, dir = '' } = this.permissions ?? {}
    const here = findPermissionsFile([session.cwd], (path) => statOf(path) !== undefined)
    return file !== undefined && file !== here ? displayPath(session, dir) : undefined
  }

  private confines(unit: Unit, dependencyOutputs: DependencyOutputs): boolean {
    if (this.reach.isFetched(unit.pkg)) return true
    if (unit.type !== 'compile') return false
    // All the runs of rustdoc write to one directory, where one could leave a link for another to write through.
    if (unit.emit === 'doc') return true
    const { macros, hasScript } = this.reach.of(unit)
    // Through these two, a script could have rustc load a library of its own, or the linker run a program.
    const { runtimePaths, cdylibArgs } = artifactsOf(unit, dependencyOutputs, { digests: [] })
    return macros.length > 0 || (hasScript && runtimePaths.length + Object.keys(cdylibArgs).length > 0)
  }

  private grantsOf(unit: Unit): Granted {
    const grants = this.permissions?.grants ?? new Map<string, string[]>()
    return unique([unit, ...this.macrosOf(unit)].map(({ pkg }) => pkg)).map((pkg) => [pkg, grantedTo(grants, pkg.id)])
  }
}

/** The rights of a unit's package, and of the packages of its macros. */
type Granted = [pkg: PackageInfo, rights: string[]][]

class UnitSandbox implements Sandbox {
  readonly rights: string[] | undefined
  private readonly found: Act[] = []
  /** The variables that tpkg has set for the unit's processes. */
  private readonly given = new Set<string>()
  /** The granted paths that had to be made for a run, and that it has left empty. */
  private readonly unused = new Set<string>()

  constructor(
    private readonly confinement: Confinement,
    private readonly unit: Unit,
    private readonly granted: Granted | undefined,
  ) {
    this.rights = granted && [RULES, ...unique(granted.flatMap(([, rights]) => rights)).sort()]
  }

  inherited(name: string): string | undefined {
    return this.hides(name) ? undefined : this.confinement.build.session.reader.env(name)
  }

  async run<T>(command: Command, own: OwnPlaces, start: (command: Command) => Promise<T>): Promise<T> {
    for (const name in command.env) this.given.add(name)
    const { rights, confinement } = this
    if (!rights) return start(command)
    const { cache, reader } = confinement.build.session
    const confiner = await confinement.confiner()
    const temporary = cache.scratch.next()
    const writes = [temporary, ...(own.writes ?? [])].filter((it) => it !== undefined)
    const places = [
      ...writes.map((path): Place => ['write', path]),
      ...(own.reads ?? []).flatMap((path): Place[] => (path ? [['read', path]] : [])),
      ...this.grantedPlaces(),
      ...confinement.places().common(),
      ...this.placesBelow(),
    ]
    const placeholders = places.filter(makeIfMissing).map(([, path]) => path)
    const passed = Object.entries(reader.environment).filter(([name]) => !this.hides(name))
    const env: Env = { ...this.gitSettings(), ...Object.fromEntries(passed), ...command.env, TMPDIR: temporary }
    try {
      const policy = { places, hasNetwork: rights.includes(NETWORK) }
      const { ended, acts } = await confiner.run(policy, { ...command, env }, start)
      this.found.push(...acts)
      return ended
    } finally {
      for (const path of placeholders.filter(isEmpty)) {
        const isOwn = writes.includes(path)
        if (!isOwn) this.unused.add(resolve(path))
        if (!isOwn || !path.endsWith('/')) succeeds(() => (path.endsWith('/') ? rmdirSync : rmSync)(path))
      }
      remove(temporary)
    }
  }

  acts(trace = parseTrace(Buffer.alloc(0)), asked: string[] = []): Act[] | undefined {
    const { confinement, unit } = this
    const { build, reach } = confinement
    const macros = confinement.macrosOf(unit)
    if (!this.rights && (unit.type === 'script' ? !reach.isFetched(unit.pkg) : macros.length === 0)) return undefined
    const roots = rootsOf(build, unit)
    const scene = {
      build,
      unit,
      macros,
      isOrdinaryPath: (path: string) =>
        isSystemPath(path) ||
        /^\/(proc|sys)\//.test(path) ||
        isExemptPath(path, new Set(['child'])) ||
        (!isAbsolute(roots.name(path)) && !/^@cargo\/[^/]+$/.test(roots.name(path))),
      isOrdinaryVariable: (name: string) => this.given.has(name) || name === 'TMPDIR' || isNeededByBuilds(name),
      hides: (name: string) => this.hides(name),
    }
    const misled = [...this.unused]
      .filter((path) => [...(trace.paths.get(path)?.events.keys() ?? [])].some((event) => !isChange(event)))
      .filter(
        (path) => ![...trace.paths].some(([it, { events }]) => isWithin(it, path) && [...events.keys()].some(isChange)),
      )
      .map((subject): Act => ({ kind: 'write', subject, isDenied: true, needs: dirname(subject), isMisled: true }))
    const acts = actsIn(scene, trace, [...this.found, ...misled], asked)
    return acts.length > 0 ? acts : undefined
  }

  report(acts: Act[] = []): string[] {
    this.confinement.note(this.unit, acts)
    return this.confinement.tell(this.unit, acts)
  }

  private hides(name: string): boolean {
    const { rights } = this
    if (!rights || isNeededByBuilds(name) || grantsVariable(rights, name)) return false
    return !(rights.includes(NETWORK) && isNeededByNetwork(name))
  }

  private grantedPlaces(): Place[] {
    return (this.granted ?? []).flatMap(([pkg, rights]) =>
      (['write', 'read'] as const).flatMap((right) =>
        subjectsOf(right, rights).map((path): Place => [right, absolutePath(path, this.confinement.startsFor(pkg))]),
      ),
    )
  }

  /** The sources and `OUT_DIR`s of the unit and of all that it is built from. */
  private placesBelow(): Place[] {
    const { confinement, unit } = this
    const below = dependenciesFirst([unit], prerequisites).reverse()
    return [
      ...unique(below.flatMap((it) => confinement.places().sourcesOf(it))),
      ...below.flatMap(({ id }): Place[] =>
        confinement.outDirs.has(id) ? [['read', confinement.outDirs.get(id) ?? '']] : [],
      ),
      ['read', dirname(unit.platform.libDir)],
    ]
  }

  /** git fails if it may not read the user's settings, so it is told that there are none. */
  private gitSettings(): Env {
    const file = join(this.confinement.places().home, '.gitconfig')
    return this.grantedPlaces().some(([, path]) => isWithin(file, path)) ? {} : { GIT_CONFIG_GLOBAL: '/dev/null' }
  }
}

/** The kernel gives rights only to what is there. Returns whether it had to be made. */
function makeIfMissing([right, path]: Place): boolean {
  if (right !== 'write' || statOf(path)) return false
  succeeds(() => makeDir(path.endsWith('/') ? path : dirname(path)))
  return path.endsWith('/') || succeeds(() => writeFileSync(path, '', { flag: 'wx' }))
}

function isEmpty(path: string): boolean {
  return path.endsWith('/') ? entriesOf(path).length === 0 : statOf(path)?.size === 0
}
