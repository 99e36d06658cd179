// A model of the work that one cache holds, by which a test knows what must not be done again.
import { expect } from 'vitest'

/** For each piece of work, such as `dep` or `app`, a text that holds all that it depends on. */
export type Needs = Record<string, string>
export type Run = {
  needs: Needs
  done: string[]
  /** Work that may be done a second time, but no third. */
  mayRepeat?: string
}

/** Of the results that edits make of one crate, the cache promises to keep this many. The small ones all fit. */
const KEPT = 4
const LARGE = 'app'

export class Ledger {
  /** How often a run needed work that had been done, and did not do it. */
  spared = 0
  /** For each piece of work that is held, how many large results had been made when it was last needed. */
  private readonly held = new Map<string, number>()
  private readonly repeated = new Set<string>()
  private made = 0
  private isHarmed = false

  /** For a trim or damage. A run may not notice either, so from now on only work that is seen to be done counts. */
  harm() {
    this.isHarmed = true
    this.held.clear()
  }

  /** For a run that was killed, and may have stored a result. */
  interrupted() {
    this.made++
  }

  /** Takes runs that went on at the same time, and fails if any did what an earlier one, or another of them, had done. */
  enter(runs: Run[], message: string) {
    const work = runs.flatMap(({ needs, done, mayRepeat }) =>
      Object.entries(needs).map(([name, inputs]) => ({
        name,
        key: `${name} ${inputs}`,
        mayRepeat: name === mayRepeat,
        times: done.filter((it) => it === name).length,
      })),
    )
    // A lost library may come out with other bytes when it is made again, and the program depends on those.
    if (this.isHarmed && work.some(({ name, times }) => times > 0 && name !== LARGE))
      for (const key of this.held.keys()) if (key.startsWith(`${LARGE} {`)) this.held.delete(key)

    const large = work.filter(({ name, times }) => name === LARGE && times > 0).length
    const isHeld = ({ name, key }) =>
      this.held.has(key) && (name !== LARGE || this.made + Math.max(0, large - 1) - this.held.get(key)! < KEPT)
    const total = (key: string) => work.reduce((sum, it) => sum + (it.key === key ? it.times : 0), 0)
    const excess = (it: (typeof work)[number]) => total(it.key) - (isHeld(it) ? 0 : 1)
    for (const it of work) if (!isHeld(it)) this.repeated.delete(it.key)
    expect(
      work.filter((it) => excess(it) > (it.mayRepeat && !this.repeated.has(it.key) ? 1 : 0)).map(({ key }) => key),
      `done twice ${message}`,
    ).toEqual([])

    for (const it of work) if (excess(it) > 0) this.repeated.add(it.key)
    const held = work.filter(isHeld)
    this.spared += held.length
    this.made += large
    for (const { key } of [...held, ...work.filter(({ times }) => times > 0 || !this.isHarmed)])
      this.held.set(key, this.made)
  }
}
