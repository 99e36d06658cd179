/** Turns an operation's events into lines. Status goes to stderr and data to stdout. */
import { stripVTControlCharacters } from 'node:util'
import { redact, type TpkgError } from '../base/errors'
import type { TpkgEvent, UnitName } from '../base/events'
import { shellWord } from '../base/text'
import { shortName } from '../workspace/records'
import { Progress } from './progress'
import type { Streams } from './streams'
import { errorDocument, errorText, painter, statusLine, summary, type Paint } from './style'

export interface Presentation {
  json?: boolean
  quiet?: boolean
  verbose?: boolean
  explain?: boolean
  color?: 'auto' | 'always' | 'never'
}

export interface Terminal {
  colour: boolean
  /** Absent where there is to be no progress bar. */
  columns?: () => number
}

export class Reporter {
  readonly paint: Paint
  private readonly progress: Progress | undefined
  private readonly running = new Map<string, string>()
  private counts = { total: 0, done: 0 }
  /** Hints are printed last, where the user will see them. */
  private readonly hints: string[] = []

  constructor(
    private readonly streams: Streams,
    private readonly terminal: Terminal,
    private readonly presentation: Presentation,
  ) {
    this.paint = painter(terminal.colour)
    if (terminal.columns && !presentation.quiet)
      this.progress = new Progress(streams.stderr, terminal.columns, this.paint)
  }

  event(event: TpkgEvent): void {
    const { paint, presentation } = this
    switch (event.type) {
      case 'status':
        return this.status(event.verb, event.subject)
      case 'fetch':
        return event.percent < 100
          ? this.progress?.show('Fetching', event.percent / 100, `${event.percent}% ${event.subject}`)
          : this.progress?.end()
      case 'plan':
        this.counts.total = event.units
        return
      case 'unit-start':
        this.running.set(event.id, shortTitle(event.unit))
        this.status(
          event.unit.kind === 'script-run' ? 'Running' : event.unit.kind === 'doc' ? 'Documenting' : 'Compiling',
          title(event.unit),
        )
        if (presentation.explain) this.error(statusLine(paint, 'because', event.reason, 'dim'))
        return this.showUnits()
      case 'unit-end':
        this.running.delete(event.id)
        this.counts.done++
        if (presentation.verbose && event.unit.status === 'restored') this.status('Restored', title(event.unit))
        return this.showUnits()
      case 'built':
        this.reset()
        return this.status('Finished', summary(event))
      case 'diagnostic':
        return this.error(this.terminal.colour ? event.rendered : stripVTControlCharacters(event.rendered))
      case 'cargo-message':
        return this.data(`${JSON.stringify(event.message)}\n`)
      case 'command':
        return presentation.verbose
          ? this.status('Running', `\`${redact([event.program, ...event.args].map(shellWord).join(' '))}\``)
          : undefined
      case 'output':
        if (event.stream === 'stderr') return this.error(event.text)
        return presentation.json ? undefined : this.data(event.text)
      case 'warning':
        return this.error(`${paint('yellow', 'warning')}: ${event.message}\n`)
      case 'hint':
        this.hints.push(event.message)
        return
      case 'failure':
        return this.failure(event.error)
    }
  }

  status(verb: string, subject: string): void {
    this.note(statusLine(this.paint, verb, subject))
  }

  /** Something that `--quiet` leaves out. */
  note(text: string): void {
    if (!this.presentation.quiet) this.error(text)
  }

  data(text: string): void {
    this.print(this.streams.stdout, text)
  }

  error(text: string): void {
    this.print(this.streams.stderr, text)
  }

  document(value: unknown): void {
    this.data(`${JSON.stringify(value, null, 2)}\n`)
  }

  failure(error: TpkgError): void {
    this.reset()
    this.error(errorText(this.paint, error))
    if (this.presentation.json) this.document(errorDocument(error))
  }

  /** Takes the progress bar away. */
  reset(): void {
    this.progress?.end()
    this.running.clear()
    this.counts = { total: 0, done: 0 }
  }

  finish(): void {
    for (const hint of this.hints.splice(0)) this.note(`${this.paint('cyan', 'hint')}: ${hint}\n`)
  }

  private print(write: (text: string) => void, text: string): void {
    if (this.progress) this.progress.above(() => write(text))
    else write(text)
  }

  private showUnits(): void {
    const { total, done } = this.counts
    const names = [...this.running.values()].join(', ')
    if (done >= total && !names) this.progress?.end()
    else this.progress?.show('Building', done / total, `${Math.min(done, total)}/${total}${names && `: ${names}`}`)
  }
}

function title({ package: id, version, kind, name }: UnitName): string {
  const what = kind.startsWith('script')
    ? 'script'
    : kind === 'lib' || kind === 'doc' || name === shortName(id)
      ? kind
      : `${kind} ${name}`
  return `${id} v${version} (${what})`
}

function shortTitle({ package: id, kind }: UnitName): string {
  return shortName(id) + (kind === 'lib' ? '' : `(${kind.replace('-run', '')})`)
}
