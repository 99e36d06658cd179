/**
 * Runs suites at the same time, the slowest first. Each starts as soon as it is built, and its output is held back until it and
 * the build have ended.
 */
import { setMaxListeners } from 'node:events'
import { cancelled } from '../../base/errors'
import { programFile } from '../../execute/artifacts'
import type { Release } from '../../files/lock'
import type { CompileUnit } from '../../unit/unit'
import type { Build, Companion } from '../request'
import { runHeld, type HeldRun } from './held'
import { keepApart, merged } from './merged'
import { durationNote, type SuiteOptions } from './run-suite'
import { suiteOf, type Suite } from './suites'

/** A guess at the milliseconds of suites that have never run. rustdoc compiles as it tests, so it is seldom the quicker. */
const UNKNOWN_MS = { docTests: 2e9, program: 1e9 }

export class SideBySide implements Companion {
  private readonly stop = new AbortController()
  private readonly waiting: { suite: Suite; ms: number }[] = []
  private readonly running = new Set<Promise<void>>()
  private readonly ended: HeldRun[] = []
  private readonly slots = new Set<Release>()
  private readonly preparing: Promise<unknown>
  private isBuilt = false
  private hasFailed = false
  private error: unknown
  private onEnd: ((run: HeldRun) => void) | undefined

  constructor(
    private readonly build: Build,
    units: CompileUnit[],
    argsFor: (unit: CompileUnit) => string[],
    private readonly options: SuiteOptions & { noFailFast?: boolean },
  ) {
    setMaxListeners(0, this.stop.signal)
    const { signal } = build.scheduler.buildContext.session
    signal?.addEventListener('abort', () => this.stop.abort(signal.reason), { once: true })
    const prepare = async (unit: CompileUnit): Promise<void> => {
      const suite = { ...(await suiteOf(build, unit, argsFor(unit))), sharesTemporaryDir: true }
      // A test may start any program or example that the build has made.
      await build.othersPlaced()
      this.waiting.push({ suite, ms: await this.expectedMs(suite) })
      setImmediate(() => this.dispatch())
    }
    // A unit that fails has failed the build, which then abandons this.
    this.preparing = Promise.allSettled(units.map(prepare)).then((all) => {
      this.error ??= all.find((it) => it.status === 'rejected')?.reason
    })
  }

  async built(): Promise<void> {
    await this.preparing
    this.isBuilt = true
    this.freeSlots()
  }

  async abandon(): Promise<void> {
    this.stop.abort()
    this.freeSlots()
    await Promise.all(this.running)
  }

  /** Runs the rest. Calls `onEnd` for each suite, in the order in which they end. */
  async finish(onEnd: (run: HeldRun) => void): Promise<void> {
    this.onEnd = onEnd
    this.report()
    this.dispatch()
    while (this.running.size > 0) await Promise.all(this.running)
    if (this.stop.signal.aborted) throw cancelled()
    if (this.error !== undefined) throw this.error as Error
  }

  private async expectedMs({ unit }: Suite): Promise<number> {
    const { scheduler } = this.build
    const known = Number(scheduler.buildContext.session.cache.results.recall(durationNote(unit)))
    if (known >= 0) return known
    if (!unit.harness) return UNKNOWN_MS.docTests
    return UNKNOWN_MS.program + (programFile(await scheduler.resultOf(unit))?.file.size ?? 0) / 1000
  }

  /** While the build lasts it keeps a job slot, since a test that runs Cargo waits for the build's end. */
  private dispatch(): void {
    const { jobs } = this.build.scheduler.buildContext
    const mayStart = (): boolean =>
      !this.stop.signal.aborted && this.error === undefined && (!this.hasFailed || this.options.noFailFast === true)
    this.waiting.sort((a, b) => a.ms - b.ms)
    while (this.running.size < (this.isBuilt ? jobs : jobs - 1) && this.waiting.length > 0 && mayStart()) {
      const task: Promise<void> = this.runNext()
        .catch((error: unknown) => void (this.error ??= error))
        .finally(() => {
          this.running.delete(task)
          this.dispatch()
        })
      this.running.add(task)
    }
  }

  private async runNext(): Promise<void> {
    const { suite } = this.waiting.pop() ?? {}
    if (!suite) return
    const release = await this.slot()
    try {
      const quick = await merged(this.build, suite)
      const first = quick && (await this.run(quick))
      // No stored pass may answer for tests that have just failed.
      const ended = first?.result.exitCode === 0 ? first : await this.run(suite, first && { rebuildAll: true })
      if (first && ended !== first) {
        ended.result.reason = first.result.reason
        if (ended.result.exitCode === 0) keepApart(this.build, suite, first.output)
      }
      this.hasFailed ||= ended.result.exitCode !== 0
      this.ended.push(ended)
      this.report()
    } finally {
      release()
    }
  }

  /** Waits until no unit of the build wants a job slot, or the build has ended. */
  private slot(): Promise<Release> {
    if (this.isBuilt) return Promise.resolve(() => undefined)
    return new Promise((resolve) => {
      let given: Release | undefined
      const release = (): void => {
        this.slots.delete(release)
        given?.()
        resolve(release)
      }
      this.slots.add(release)
      void this.build.scheduler.idleSlot().then((slot) => {
        given = slot
        if (this.slots.has(release)) resolve(release)
        else slot()
      }, release)
    })
  }

  private freeSlots(): void {
    for (const release of [...this.slots]) release()
  }

  private run(suite: Suite, more?: Partial<SuiteOptions>): Promise<HeldRun> {
    return runHeld(this.build.scheduler.buildContext, suite, { ...this.options, ...more }, this.stop.signal)
  }

  private report(): void {
    const { onEnd } = this
    if (onEnd) for (const run of this.ended.splice(0)) onEnd(run)
  }
}
