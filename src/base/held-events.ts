import type { TpkgEvent } from './events'

/** The longest that a user goes without hearing what is under way. */
const PATIENCE_MS = 1000

/** Events that wait for a line which belongs before them. If that is slow to come, they go ahead, as do all that follow. */
export class HeldEvents {
  private readonly events: TpkgEvent[] = []
  private timer: NodeJS.Timeout | undefined
  private isOverdue = false

  constructor(private readonly emit: (event: TpkgEvent) => void) {}

  hold(event: TpkgEvent): void {
    if (this.isOverdue) return this.emit(event)
    this.events.push(event)
    this.timer ??= setTimeout(() => {
      this.release()
      this.isOverdue = true
    }, PATIENCE_MS).unref()
  }

  /** Emits the events at the front that `accepts`, and goes on holding the rest. */
  releaseWhile(accepts: (event: TpkgEvent) => boolean): void {
    while (this.events[0] && accepts(this.events[0])) this.events.splice(0, 1).forEach(this.emit)
  }

  release(): void {
    for (const event of this.take()) this.emit(event)
  }

  /** Returns the events without emitting them. */
  take(): TpkgEvent[] {
    clearTimeout(this.timer)
    this.timer = undefined
    this.isOverdue = false
    return this.events.splice(0)
  }
}
