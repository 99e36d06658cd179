/** The wording of `tpkg cargo`: Cargo's lines, with whatever tpkg adds on lines of its own. */
import { redact, type TpkgError } from '../../base/errors'
import { plural } from '../../base/text'
import {
  packageTitle,
  type FailedTest,
  type FailedUnit,
  type MessageCount,
  type UnitFacts,
} from '../../base/unit-facts'
import { resolve } from '../../os/path'
import { announceRestored, announceUnit } from '../own-voice'
import { errorText, summary } from '../style'
import type { Output, Presentation, SpokenEvent, Voice } from '../voice'
import {
  causedBy,
  installFailure,
  processFailure,
  rerunArguments,
  scriptFailure,
  unitFailure,
  warningSummary,
} from './phrases'

/** The exit code with which rustc's harness says that a test has failed. */
const TEST_FAILED = 101

export class CargoVoice implements Voice {
  private readonly announced = new Set<string>()
  /** The packages that have a unit which was not fresh. */
  private readonly active = new Set<string>()
  private readonly failedTests: FailedTest[] = []
  private profile = ''
  /** The page that was opened in a browser. Cargo names it after `Finished`. */
  private opened: string | undefined

  constructor(
    private readonly out: Output,
    private readonly presentation: Presentation,
    private readonly elapsed: () => string,
  ) {}

  event(event: SpokenEvent): void {
    const { out, presentation } = this
    const namesUnits = presentation.report === true || presentation.explain === true
    switch (event.type) {
      case 'status':
        if (event.verb === 'Profile') this.profile = event.subject
        else if (event.verb === 'Opening') this.opened = resolve(event.subject)
        // With `-v`, a test's command takes the place of its title.
        else if (event.verb !== 'Running' || !presentation.verbose) out.status(event.verb, event.subject)
        return
      case 'unit-start':
        this.announcePackage(event.facts)
        return namesUnits ? announceUnit(out, presentation, event) : undefined
      case 'unit-end':
        return this.unitEnded(event)
      case 'built':
        // Without a restored unit, Cargo's lines tell all that happened.
        if (namesUnits || event.restored + event.compiledRemotely > 0) out.status('Units', summary(event))
        return out.status('Finished', `${this.profile} target(s) in ${this.elapsed()}`)
      case 'warning':
        return event.isUrgent
          ? out.error(`${out.paint('yellow', 'warning')}: ${event.message}\n`)
          : this.warn(event.message)
    }
  }

  launching(line: string): void {
    // With `-v`, every command is shown as it starts.
    if (!this.presentation.verbose) this.out.status('Running', `\`${line}\``)
  }

  testFailed(test: FailedTest): void {
    const { out } = this
    this.failedTests.push(test)
    const what = test.kind === 'doc' ? 'doctest' : test.intent
    const isUsual = test.code === TEST_FAILED
    this.fail(`${what} failed, to rerun pass ${rerunArguments(test)}`, isUsual ? undefined : processFailure(test))
    if (!isUsual && !test.signal && !test.ownHarness && !test.command.some((arg) => /--no-?capture$/.test(arg))) {
      const advice = 'test exited abnormally; to see the full output pass --no-capture to the harness.'
      out.note(`${out.paint('cyan', 'note')}: ${advice}\n`)
    }
  }

  documented(pages: string[]): void {
    const { out } = this
    if (this.opened !== undefined) return out.status('Opening', this.opened)
    if (this.presentation.verbose) return pages.forEach((page) => out.status('Generated', page))
    const [first, ...others] = pages
    const more = others.length > 0 ? ` and ${plural(others.length, 'other file')}` : ''
    if (first !== undefined) out.status('Generated', first + more)
  }

  failure(error: TpkgError): void {
    const { failedUnits = [], failedInstall } = error
    if (failedUnits.length === 0) this.out.error(errorText(this.out.paint, error))
    for (const unit of failedUnits) this.unitFailed(unit)
    if (failedInstall) this.fail(installFailure(failedInstall))
  }

  finish(): void {
    const failed = this.failedTests.splice(0)
    if (!failed.some((test) => test.noFailFast)) return
    const lines = failed.map((test) => `\n    ${rerunArguments(test)}`)
    this.fail(`${plural(failed.length, 'target')} failed:${lines.join('')}`)
  }

  private unitFailed(failed: FailedUnit): void {
    const { unit, errors } = failed
    const { failedScript, scriptRefusal, message, details } = failed.error
    this.countWarnings(failed)
    if (scriptRefusal !== undefined) return this.fail(redact(scriptRefusal))
    if (failedScript) {
      for (const text of failedScript.errors) this.fail(`${unit.package}@${unit.version}: ${text}`)
      if (failedScript.code === 0) return this.fail('build script logged errors')
      return this.fail(unitFailure(failed), redact(scriptFailure(failedScript)))
    }
    if (errors === 0) return this.fail(unitFailure(failed), [message, ...details].join('\n'))
    // These are what a macro printed. Watchers read the last line, so they go first.
    for (const line of details) this.out.error(`${line}\n`)
    this.fail(unitFailure(failed))
  }

  private unitEnded(event: Extract<SpokenEvent, { type: 'unit-end' }>): void {
    const { out, presentation, active } = this
    const { unit, completes, messages } = event
    announceRestored(out, presentation, event)
    const key = `${unit.package} ${unit.version}`
    if (unit.status !== 'fresh') active.add(key)
    if (completes && presentation.verbose && !active.has(key)) out.status('Fresh', packageTitle(completes))
    if (messages) this.countWarnings(messages)
  }

  /** A package is named once for all its crates, and once more for its documentation. */
  private announcePackage(unit: UnitFacts): void {
    const title = packageTitle(unit)
    const isDoc = unit.action === 'document'
    const key = `${isDoc} ${title}`
    if (this.announced.has(key)) return
    this.announced.add(key)
    this.out.status(isDoc ? 'Documenting' : unit.action === 'check' ? 'Checking' : 'Compiling', title)
  }

  private countWarnings(count: MessageCount): void {
    if (count.rendered > 0) this.warn(warningSummary(count))
  }

  private warn(text: string): void {
    this.out.note(`${this.out.paint('yellow', 'warning')}: ${text}\n`)
  }

  private fail(text: string, cause?: string): void {
    this.out.error(`${this.out.paint('red', 'error')}: ${text}${cause === undefined ? '' : causedBy(cause)}\n`)
  }
}
