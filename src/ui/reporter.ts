/** Turns an operation's events into lines. Status goes to stderr and data to stdout. */
import { stripVTControlCharacters } from 'node:util'
import { redact, type TpkgError } from '../base/errors'
import type { TpkgEvent, UnitName } from '../base/events'
import { shellWord } from '../base/text'
import { os } from '../os'
import { shortName } from '../workspace/records'
import { elapsed } from './cargo/blanks'
import { CargoVoice } from './cargo/cargo-voice'
import { ResolverLines } from './cargo/resolver-lines'
import { OwnVoice } from './own-voice'
import { Progress } from './progress'
import type { Streams } from './streams'
import { errorDocument, painter, statusLine, type Paint } from './style'
import type { Output, Presentation, Voice } from './voice'

export type { Presentation }

export interface Terminal {
  colour: boolean
  /** Absent where there is to be no progress bar. */
  columns?: () => number
  /** How long the command has taken, as text. Default: the time since tpkg started. */
  elapsed?: () => string
}

export class Reporter implements Output {
  readonly paint: Paint
  readonly voice: Voice
  private readonly progress: Progress | undefined
  private readonly resolverLines: ResolverLines | undefined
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
    this.voice = presentation.asCargo
      ? new CargoVoice(this, presentation, terminal.elapsed ?? elapsed)
      : new OwnVoice(this, presentation)
    if (presentation.asCargo) this.resolverLines = new ResolverLines((event) => this.say(event))
    if (terminal.columns && !presentation.quiet)
      this.progress = new Progress(streams.stderr, terminal.columns, this.paint)
  }

  event(event: TpkgEvent): void {
    if (this.resolverLines) this.resolverLines.pass(event)
    else this.say(event)
  }

  private say(event: TpkgEvent): void {
    const { voice, presentation } = this
    switch (event.type) {
      case 'status':
      case 'warning':
        return voice.event(event)
      case 'fetch':
        return event.percent < 100
          ? this.progress?.show('Fetching', event.percent / 100, `${event.percent}% ${event.subject}`)
          : this.progress?.end()
      case 'plan':
        this.counts.total = event.units
        return
      case 'unit-start':
        this.running.set(event.id, shortTitle(event.unit))
        voice.event(event)
        return this.showUnits()
      case 'unit-end':
        this.running.delete(event.id)
        this.counts.done++
        voice.event(event)
        return this.showUnits()
      case 'built':
        this.reset()
        return voice.event(event)
      case 'diagnostic':
        // A script's warnings are Cargo's own, which `--quiet` hides.
        if (presentation.asCargo && presentation.quiet && event.unit.kind === 'script-run') return
        return this.error(this.terminal.colour ? event.rendered : stripVTControlCharacters(event.rendered))
      case 'cargo-message':
        return this.data(`${JSON.stringify(event.message)}\n`)
      case 'command':
        if (event.isProbe && presentation.asCargo && !presentation.report) return
        return presentation.verbose
          ? this.status('Running', `\`${redact([event.program, ...event.args].map(os.quote ?? shellWord).join(' '))}\``)
          : undefined
      case 'output':
        if (event.stream === 'stderr') return this.error(event.text)
        return presentation.json ? undefined : this.data(event.text)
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
    this.resolverLines?.release()
    this.reset()
    this.voice.failure(error)
    if (this.presentation.json) this.document(errorDocument(error))
  }

  /** Takes the progress bar away, and settles any lines that are still held back. */
  reset(): void {
    this.resolverLines?.abandon()
    this.progress?.end()
    this.running.clear()
    this.counts = { total: 0, done: 0 }
  }

  finish(): void {
    this.voice.finish()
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

function shortTitle({ package: id, kind }: UnitName): string {
  return shortName(id) + (kind === 'lib' ? '' : `(${kind.replace('-run', '')})`)
}
