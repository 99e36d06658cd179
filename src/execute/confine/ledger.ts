/** Keeps what each fetched package's code was last seen to do in a checkout, and tells the user what it was denied. */
import { remembered } from '../../base/memo'
import { parseJson } from '../../base/shapes'
import { quoted, unique } from '../../base/text'
import { cargoHome } from '../../cargo/config'
import { isWithin } from '../../files/paths'
import { resolve } from '../../os/path'
import type { PackageInfo, Unit } from '../../unit/unit'
import type { Session } from '../../workcache/cache'
import { isActs, type Act } from './act'
import { describeDenials, grantCommand, rightFor } from './denials'
import type { PathStarts } from './rights'

type Package = Pick<PackageInfo, 'id' | 'version'>

export class Ledger {
  /** A macro does the same in many crates, and that is said once. */
  private readonly told = new Set<string>()
  /** The identities of the macros' packages that have a note. */
  private readonly noted = new Set<string>()

  constructor(
    private readonly session: Session,
    private readonly checkout: string,
  ) {}

  /** `macros` are those that the unit's process could load. */
  note(unit: Unit, macros: Unit[], acts: Act[]): void {
    if (unit.type === 'script') return this.write(unit.pkg, unit.id, acts)
    for (const { pkg } of macros) {
      const theirs = acts.filter((act) => act.macros?.includes(pkg.id))
      const wasNoted = this.session.cache.results.recall(this.prefixOf(pkg) + unit.id) !== undefined
      if (theirs.length > 0 || wasNoted) this.write(pkg, unit.id, theirs)
      // Most macros do nothing, and one note says that for all the crates that use one.
      else if (!this.noted.has(pkg.identity)) this.write(pkg, '', [])
      this.noted.add(pkg.identity)
    }
  }

  /** Returns nothing if the package's code has not been seen to run. */
  actsOf(pkg: Package): Act[] | undefined {
    const notes = this.session.cache.results.recallAll(this.prefixOf(pkg))
    const acts = notes.flatMap((text) => parseJson(text, isActs) ?? [])
    return notes.length > 0 ? [...new Map(acts.map((act) => [`${act.kind} ${act.subject}`, act])).values()] : undefined
  }

  /** A hidden variable is a denial only while it is set. */
  isDenial({ kind, subject, isDenied }: Act): boolean {
    return isDenied === true && (kind !== 'env' || this.session.reader.env(subject) !== undefined)
  }

  /** Returns the commands that would grant the denials. */
  tell(unit: Unit, acts: Act[], starts: PathStarts, elsewhere: string | undefined): string[] {
    const { pkg } = unit
    const byActor = new Map<string, [Act, string | undefined][]>()
    for (const act of acts.filter((it) => this.isDenial(it))) {
      // Where the macro is not known, the narrowest grant is to the crate that uses it.
      const [name = pkg.id] = act.macros?.length === 1 ? act.macros : []
      const right = rightFor(act, { ...starts, package: name === pkg.id && !pkg.local ? pkg.dir : undefined })
      remembered(byActor, actorOf(unit, act), () => []).push([act, right && grantCommand(name, right)])
    }
    for (const [actor, denials] of byActor) {
      const guarded = [starts.home, this.session.cache.dir, cargoHome(this.session)]
      const isWide = denials.some(
        ([{ kind, subject, needs = subject }]) =>
          /^(read|write)$/.test(kind) && guarded.some((dir) => isWithin(dir, resolve(needs))),
      )
      const message = describeDenials(actor, denials, { elsewhere, isWide })
      if (!this.told.has(message)) this.session.emit({ type: 'warning', message, lasting: true, isUrgent: true })
      this.told.add(message)
    }
    return unique([...byActor.values()].flat().flatMap(([, command]) => command ?? []))
  }

  private write(pkg: Package, unitId: string, acts: Act[]): void {
    this.session.cache.results.note(this.prefixOf(pkg) + unitId, JSON.stringify(acts))
  }

  private prefixOf({ id, version }: Package): string {
    return `acts ${this.checkout} ${id} ${version} `
  }
}

function actorOf(unit: Unit, { macros }: Act): string {
  const pkg = `\`${unit.pkg.id}\` ${unit.pkg.version}`
  if (macros) return `a macro of ${macros.length > 1 ? 'one of ' : ''}${quoted(macros)}`
  if (unit.type === 'script') return `the script of ${pkg}`
  return unit.type === 'compile' && unit.emit === 'doctest' ? `a doc test of ${pkg}` : `the compiler, for ${pkg},`
}
