/** Tallies the warnings and reports of a build's units, whether each unit ran, was restored or was fresh. */
import { TpkgError } from '../../base/errors'
import { remembered } from '../../base/memo'
import { plural, unique } from '../../base/text'
import type { WarningLevel } from '../../cargo/warning-level'
import type { Unit } from '../../unit/unit'
import type { Message } from './diagnostics'
import type { MessageFormat } from './message-format'

export class MessageTally {
  /** Set before the first unit runs, once the configuration has been read. */
  warningLevel: WarningLevel = 'warn'
  /** By unit, the crates that it was given and did not use. */
  readonly unusedExterns = new Map<string, string[]>()
  /** By package, the lints that it trips and that a later Rust will make errors. */
  readonly futureErrors = new Map<string, string[]>()
  /** By crate, the warnings that are denied. */
  private readonly denied = new Map<string, Set<string>>()

  constructor(private readonly format: MessageFormat) {}

  /** Takes note of a message, and returns whether it is to be shown. */
  take(unit: Unit, { level, code, rendered, unusedExterns, futureErrors }: Message): boolean {
    const { pkg, kind, name } = unit
    if (unusedExterns) this.unusedExterns.set(unit.id, unusedExterns)
    if (futureErrors?.length) {
      const title = `${pkg.id} v${pkg.version}`
      this.futureErrors.set(title, unique([...(this.futureErrors.get(title) ?? []), ...futureErrors]))
    }
    if (unusedExterns ?? futureErrors) return false
    // As in Cargo, any warning with a code is a lint, and `build.warnings` does not affect JSON diagnostics.
    if (level !== 'warning' || code === undefined || this.format.jsonDiagnostics) return true
    if (this.warningLevel === 'deny' && pkg.local)
      remembered(this.denied, `\`${pkg.id}\` (${kind} \`${name}\`)`, () => new Set()).add(rendered)
    return this.warningLevel !== 'allow'
  }

  get hasDenied(): boolean {
    return this.denied.size > 0
  }

  /** Fails if `build.warnings` is `deny` and there were warnings. `others` describes those that came from no unit. */
  requireNoneDenied(others: string[] = []): void {
    const crates = [...this.denied].map(([title, { size }]) => `${title} has ${plural(size, 'warning')}`)
    const details = [...crates.sort(), ...others]
    if (this.warningLevel !== 'deny' || details.length === 0) return
    throw new TpkgError('compile-failed', 'warnings are denied by `build.warnings`', {
      details,
      hint: 'fix them, or set CARGO_BUILD_WARNINGS=warn',
    })
  }
}
