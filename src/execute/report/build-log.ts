/** Keeps a record of one operation's units, and tells the caller what happens to them. */
import { stripVTControlCharacters } from 'node:util'
import { isBuildFailure, withFacts, type TpkgError } from '../../base/errors'
import type { Executor, UnitReport } from '../../base/events'
import { remembered } from '../../base/memo'
import { displayPath, replacePath } from '../../files/paths'
import type { Context } from '../../inputs/context'
import { resolve, systemForm } from '../../os/path'
import { nameOf, type Unit } from '../../unit/unit'
import { SOURCE_LINKS, TARGET_SOURCE_LINKS } from '../../workspace/layout'
import type { UnitResult } from '../artifacts'
import type { ScriptOutput } from '../script/directives'
import { PLACEHOLDER_START } from '../source-paths/placeholder'
import { cargoArtifact, cargoDiagnostic, cargoScriptRun } from './cargo-messages'
import { parseMessage, relocate, scriptWarning, shortForm } from './diagnostics'
import { MessageCounts } from './message-counts'
import type { MessageFormat } from './message-format'
import { MessageTally } from './message-tally'
import { factsOf } from './unit-facts'

export interface UnitRecord {
  unit: Unit
  report: UnitReport
  remote: boolean
  /** Milliseconds since the operation began. */
  start: number
  end: number
}

/** The files of a unit that are now in place, and whether any had to be written. */
export interface Placed {
  paths: string[]
  written: boolean
}

const LABEL = new RegExp(`(${SOURCE_LINKS}|${TARGET_SOURCE_LINKS})/[\\w.+-]+`, 'g')

export class BuildLog {
  readonly entries = new Map<string, UnitRecord>()
  /** By label, the real directory. A label is the name under which compiled code refers to a package's sources. */
  readonly labels = new Map<string, string>()
  readonly tally: MessageTally
  /** By an `OUT_DIR` in the cache, its copy in the checkout. */
  private readonly placedOutDirs = new Map<string, string>()
  private readonly began = process.uptime()
  private readonly starts = new Map<string, number>()
  private readonly ends = new Map<string, number>()
  private readonly ranRemotely = new Set<string>()
  private readonly announced = new Set<string>()
  private readonly counts = new MessageCounts()
  private readonly failures = new Map<string, { unit: Unit; error: TpkgError }>()
  /** By package, the planned units that have not finished. */
  private readonly unfinished = new Map<string, Set<string>>()
  private readonly shownMessages = new Set<string>()

  constructor(
    private readonly context: Context,
    readonly format: MessageFormat,
    /** Also say why a unit's result is reused only by Cargo's rules. */
    private readonly explain: boolean,
    /** Name files as Cargo does: from the workspace's root, or in full. */
    private readonly asCargo: boolean,
  ) {
    this.tally = new MessageTally(format)
  }

  now(): number {
    return (process.uptime() - this.began) * 1000
  }

  planned(units: Unit[]): void {
    for (const unit of units) {
      const { id, pkg } = unit
      if (unit.type === 'prebuilt' || (unit.type === 'script' && unit.lines)) continue
      this.announced.add(id)
      remembered(this.unfinished, pkg.identity, () => new Set()).add(id)
      if (pkg.label !== '.') this.labels.set(pkg.label, pkg.anchor)
    }
    this.context.emit({ type: 'plan', units: this.announced.size })
  }

  started(unit: Unit, reason: string): void {
    this.starts.set(unit.id, this.now())
    this.context.emit({ type: 'unit-start', id: unit.id, unit: nameOf(unit), reason, facts: factsOf(unit) })
  }

  stopped(unit: Unit, executor: Executor = 'local'): void {
    this.ends.set(unit.id, this.now())
    if (executor === 'remote') this.ranRemotely.add(unit.id)
  }

  cameBack(unit: Unit, reason: string): void {
    if (this.explain) this.context.emit({ type: 'status', verb: 'Locally', subject: `${titleOf(unit)}: ${reason}` })
  }

  /** Reports a diagnostic. One that two units share, as a library and its test do, is shown once. */
  message(unit: Unit, given: string): void {
    const line = this.withRealPaths(given)
    const message = parseMessage(line)
    if (!message || !this.tally.take(unit, message)) return
    const rendered = relocate(message.rendered, (file) => this.shownPath(unit, file))
    const { jsonDiagnostics, short, ansi } = this.format
    // In the short format, rustc does not point to `--explain`.
    if (short && message.level === 'failure-note') return
    const isDuplicate = message.level !== 'note' && this.shownMessages.has(rendered)
    this.counts.add(unit, message, jsonDiagnostics ? 'json' : isDuplicate ? 'duplicate' : 'rendered')
    if (isDuplicate) return
    this.shownMessages.add(rendered)
    if (!jsonDiagnostics || unit.type !== 'compile') {
      const text = short ? shortForm(message, rendered) : rendered
      return this.context.emit({ type: 'diagnostic', unit: nameOf(unit), level: message.level, rendered: text })
    }
    const asCargo = relocate(message.rendered, (file) => this.cargosPath(unit, file))
    const long = ansi ? asCargo : stripVTControlCharacters(asCargo)
    const json = cargoDiagnostic(unit, line, short ? shortForm(message, long) : long, (file) =>
      this.cargosPath(unit, file),
    )
    this.context.emit({ type: 'cargo-message', message: json })
  }

  /** The warnings of a fetched package's script are shown only when one of its crates fails, which they may explain. */
  failed(unit: Unit, script: ScriptOutput | undefined, error: TpkgError): void {
    this.failures.set(unit.id, { unit, error })
    if (unit.type !== 'compile' || !unit.script) return
    for (const text of script?.warnings ?? []) this.message(unit.script, scriptWarning(unit, text))
  }

  /** Ends the JSON messages of a build. The `error` of a failed one is told which units failed. */
  concluded(success: boolean, error?: unknown): void {
    const failedUnits = [...this.failures.values()].map((it) => ({ ...this.counts.of(it.unit), error: it.error }))
    if (isBuildFailure(error)) withFacts(error as TpkgError, { failedUnits })
    if (this.format.json) this.context.emit({ type: 'cargo-message', message: { reason: 'build-finished', success } })
  }

  finished(unit: Unit, result: Pick<UnitResult, 'outcome' | 'script' | 'unobserved'>, placed: Placed): void {
    const { outcome, script } = result
    if (script && placed.paths[0] !== undefined) this.placedOutDirs.set(script.outDir, placed.paths[0])
    const earlier = this.entries.get(unit.id)
    // A build that restarts after cache damage sees its earlier units again, and must not report them twice.
    if (!outcome || (earlier && outcome.from !== 'run' && !placed.written)) return
    const status =
      outcome.from === 'run' || earlier?.report.status === 'compiled'
        ? 'compiled'
        : outcome.from === 'last' && !placed.written
          ? 'fresh'
          : 'restored'
    const reasons = {
      compiled: outcome.reason || earlier?.report.reason,
      fresh: 'nothing changed',
      restored: `found in the ${outcome.from === 'remote' ? 'remote ' : ''}cache`,
    }
    const report: UnitReport = {
      ...nameOf(unit),
      status,
      executor: this.ranRemotely.has(unit.id) ? 'remote' : 'local',
      reason: reasons[status] ?? '',
      outputs: placed.paths,
    }
    if (this.explain && outcome.from === 'run' && result.unobserved) {
      const subject = `${titleOf(unit)}: ${result.unobserved}`
      this.context.emit({ type: 'status', verb: 'Unobserved', subject })
    }
    this.announced.add(unit.id)
    const end = this.ends.get(unit.id) ?? this.now()
    this.entries.set(unit.id, {
      unit,
      report,
      remote: outcome.from === 'remote',
      start: this.starts.get(unit.id) ?? end,
      end,
    })
    const messages = earlier ? undefined : this.counts.ifAny(unit)
    const siblings = this.unfinished.get(unit.pkg.identity)
    const completes = this.asCargo && siblings?.delete(unit.id) && siblings.size === 0 && factsOf(unit)
    this.context.emit({
      type: 'unit-end',
      id: unit.id,
      unit: report,
      ...(messages && { messages }),
      ...(completes && { completes }),
    })
    if (!this.format.json) return
    if (unit.type === 'compile') this.context.emit({ type: 'cargo-message', message: cargoArtifact(unit, report) })
    else if (script)
      this.context.emit({
        type: 'cargo-message',
        message: cargoScriptRun(unit, script, (text) => this.withPlacedOutDirs(text)),
      })
  }

  /** `text` with each `OUT_DIR` in the cache replaced by its copy in the checkout. */
  withPlacedOutDirs(text: string): string {
    return [...this.placedOutDirs].reduce((now, [cached, placed]) => replacePath(now, cached, placed), text)
  }

  /** In the order of planning, which does not vary from run to run. */
  reports(): UnitReport[] {
    return [...this.announced].flatMap((id) => this.entries.get(id)?.report ?? [])
  }

  summarise(): void {
    const entries = [...this.entries.values()]
    const count = (status: string): number => entries.filter(({ report }) => report.status === status).length
    const remote = entries.filter((entry) => entry.remote).length
    const seconds = this.now() / 1000
    this.context.emit({
      type: 'built',
      compiled: count('compiled'),
      compiledRemotely: entries.filter(({ report }) => report.executor === 'remote').length,
      restored: count('restored'),
      remote,
      fresh: count('fresh'),
      seconds,
    })
  }

  private shownPath(unit: Unit, file: string): string {
    return this.asCargo ? this.cargosPath(unit, file) : displayPath(this.context, resolve(unit.pkg.anchor, file))
  }

  /** Cargo names a file of the workspace relative to its root, and any other by its full path. */
  private cargosPath({ pkg }: Unit, file: string): string {
    return pkg.label === '.' && !file.startsWith(PLACEHOLDER_START) ? file : systemForm(resolve(pkg.anchor, file))
  }

  /** A line of rustc's JSON, with the real directories in place of their labels. */
  private withRealPaths(line: string): string {
    return line.replace(LABEL, (label) => JSON.stringify(systemForm(this.labels.get(label) ?? label)).slice(1, -1))
  }
}

function titleOf({ pkg, kind }: Unit): string {
  return `${pkg.id} v${pkg.version} (${kind.replace('-run', '')})`
}
