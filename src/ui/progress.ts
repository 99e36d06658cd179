import type { Paint } from './style'

const REDRAW_MS = 80
const BAR = 24

/** One line at the bottom of a terminal, drawn again as work goes on and taken away before anything else is printed. */
export class Progress {
  private state: { verb: string; fraction: number; text: string } | undefined
  private shown = false
  private timer: NodeJS.Timeout | undefined

  constructor(
    private readonly write: (text: string) => void,
    private readonly columns: () => number,
    private readonly paint: Paint,
  ) {}

  show(verb: string, fraction: number, text: string): void {
    this.state = { verb, fraction, text }
    this.timer ??= setTimeout(() => this.draw(), REDRAW_MS).unref()
  }

  /** Lets `print` write above the line. */
  above(print: () => void): void {
    const was = this.shown
    this.erase()
    print()
    if (was) this.draw()
  }

  end(): void {
    clearTimeout(this.timer)
    this.timer = this.state = undefined
    this.erase()
  }

  private erase(): void {
    if (this.shown) this.write('\r\x1b[K')
    this.shown = false
  }

  private draw(): void {
    clearTimeout(this.timer)
    this.timer = undefined
    if (!this.state) return
    const { verb, fraction, text } = this.state
    const filled = Math.round(Math.min(fraction, 1) * BAR)
    const bar = `${'='.repeat(Math.max(0, filled - 1))}${filled > 0 ? '>' : ''}`.padEnd(BAR)
    // A line that wrapped could not be erased.
    const room = Math.max(0, this.columns() - 14)
    const rest = `[${bar}] ${text}`
    this.write(
      `\r${this.paint('cyan', verb.padStart(12))} ${rest.length > room ? `${rest.slice(0, Math.max(0, room - 1))}…` : rest}\x1b[K`,
    )
    this.shown = true
  }
}
