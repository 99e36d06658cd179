/** The wording of tpkg's own commands. */
import type { TpkgError } from '../base/errors'
import type { TpkgEvent, UnitName } from '../base/events'
import { plural, shellWord } from '../base/text'
import { os } from '../os'
import type { FailedTest, MessageCount, UnitFacts } from '../base/unit-facts'
import { displayPath } from '../files/paths'
import { shortName } from '../workspace/records'
import { errorText, statusLine, summary } from './style'
import type { Output, Presentation, SpokenEvent, Voice } from './voice'

const VERBS = { compile: 'Compiling', check: 'Checking', document: 'Documenting', run: 'Running' }

export class OwnVoice implements Voice {
  private readonly failedTests: FailedTest[] = []

  constructor(
    private readonly out: Output,
    private readonly presentation: Presentation,
  ) {}

  event(event: SpokenEvent): void {
    const { out, presentation } = this
    switch (event.type) {
      case 'status':
        // Cargo's count of locked packages is only for those who expect Cargo's lines.
        return event.verb === 'Locking' ? undefined : out.status(event.verb, event.subject)
      case 'unit-start':
        return announceUnit(out, presentation, event)
      case 'unit-end':
        announceRestored(out, presentation, event)
        return event.messages && this.countWarnings(event.messages)
      case 'built':
        return out.status('Finished', summary(event))
      case 'warning':
        return out.error(`${out.paint('yellow', 'warning')}: ${event.message}\n`)
    }
  }

  launching(): void {
    // The program's own output follows `Finished` at once.
  }

  testFailed(test: FailedTest): void {
    if (!this.presentation.json) this.failedTests.push(test)
  }

  documented(pages: string[]): void {
    for (const page of pages) this.out.status('Generated', displayPath({ cwd: process.cwd() }, page))
  }

  failure(error: TpkgError): void {
    for (const count of error.failedUnits ?? []) this.countWarnings(count)
    this.out.error(errorText(this.out.paint, error))
  }

  finish(): void {
    const { out } = this
    for (const test of this.failedTests.splice(0)) {
      const how = test.signal ? `were ended by signal ${test.signal}` : `failed with exit code ${test.code}`
      const line = ['tpkg', test.intent, ...test.packageArgs, ...test.targetArgs].map(os.quote ?? shellWord).join(' ')
      out.error(`${out.paint('red', 'error')}: tests of \`${test.package}\` (${test.kind} \`${test.name}\`) ${how}\n`)
      out.error(`  ${out.paint('cyan', 'hint')}: to run them again, use \`${line}\`\n`)
    }
  }

  private countWarnings({ unit, rendered, duplicates }: MessageCount): void {
    if (rendered === 0) return
    const shared = duplicates > 0 ? ` (${plural(duplicates, 'duplicate')})` : ''
    const name = unit.action === 'document' ? { ...unit, kind: 'doc' as const } : unit
    this.out.status('Warnings', `${rendered} in ${title(name, unit)}${shared}`)
  }
}

/** tpkg's line for a unit that starts, with the reason if that was asked for. */
export function announceUnit(
  out: Output,
  { explain }: Presentation,
  { unit, facts, reason }: Extract<TpkgEvent, { type: 'unit-start' }>,
): void {
  out.status(VERBS[facts.action], title(unit, facts))
  if (explain) out.error(statusLine(out.paint, 'because', reason, 'dim'))
}

export function announceRestored(
  out: Output,
  { verbose }: Presentation,
  { unit }: Extract<TpkgEvent, { type: 'unit-end' }>,
): void {
  if (verbose && unit.status === 'restored') out.status('Restored', title(unit))
}

function title({ package: id, version, kind, name }: UnitName, facts?: UnitFacts): string {
  const what = kind.startsWith('script')
    ? 'script'
    : kind === 'lib' || kind === 'doc' || name === shortName(id)
      ? kind
      : `${kind} ${name}`
  return `${id} v${version} (${what}${facts?.withTests ? ', tests' : ''})`
}
