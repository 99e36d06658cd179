/** Runs a piece of work, unless a stored result for it still holds. */
import { setTimeout as sleep } from 'node:timers/promises'
import { remembered } from '../base/memo'
import { parseJson, type Guard } from '../base/shapes'
import { sha256 } from '../files/hash'
import { WorkLock, type Release } from '../files/lock'
import { displayPath } from '../files/paths'
import { join } from '../os/path'
import type { Session } from './cache'
import {
  actionKey,
  currentValue,
  describeChange,
  describeDeclared,
  inputId,
  isDeclared,
  isSystemInput,
  type ActionKey,
  type Computed,
  type Declared,
  type DiscoveredInput,
  type World,
} from './inputs'
import { hasOtherSources } from './other-sources'
import { Recorder } from './recorder'
import { filesOf, serialise, type History, type StoredResult } from './results'
import { Roots } from './roots'
import { Bucket } from './settings'
import { StoreMiss } from './store'
import { dropResults } from './trim'

const BUILD_REASONS = {
  first: 'never built before',
  notKept: 'its last result was trimmed, or not stored because a file changed meanwhile',
}

export interface Work {
  declared: Declared
  /** What a build that waits for this work calls it. */
  title?: string
  /** A file that it is sure to read. A build does not wait for a checkout in which that differs. */
  source?: string
  /** Without any, paths are absolute and are recorded as they are. */
  roots?: Roots
  /** The environment that the work sees, if it is not the caller's. */
  env?: (name: string) => string | undefined
  computed?: Computed
  tracksSources?: World['tracksSources']
  ignoresPatches?: World['ignoresPatches']
  /** Checks the shape of a stored value. A result that fails the check is ignored. */
  isValue?: Guard<unknown>
  /** Names under which its history is kept: the first for this checkout, the rest for any. */
  historyKeys?: string[]
  /** Why it runs when no input has changed: it has no history, or its last result is not in the cache. */
  reasons?: typeof BUILD_REASONS
  /** Groups the results that edits make of this work in one checkout, so that only the latest few drafts are kept. */
  series?: string
  /** The directory into which its files are linked, under their names. Without one they stay in the store, unchecked. */
  linkDir?: string
  /** A reason to run it whatever is stored. */
  force?: string
  /** Whether the remote cache takes part. */
  shared?: boolean
  /** Whether a result must stay off the remote cache. It is asked only when one could be uploaded. */
  isConfidential?: (inputs: DiscoveredInput[]) => Promise<boolean>
  /** The values of system inputs, shared by all the lookups of one build, since most work reads the same ones. */
  systemValues?: Map<string, string>
  /** Waits until there is room to run. */
  admit?: () => Promise<Release>
}

export interface Outcome<T> extends StoredResult {
  value: T
  /** `last`: the result that this checkout used last time. */
  from: 'run' | 'last' | 'store' | 'remote'
  /** Whether the result was stored. If not, the next build runs the work again. */
  stored: boolean
  /** Why it ran; empty if it did not. */
  reason: string
  /** Settles when the files are in `linkDir`. A remote result is announced before they have arrived. */
  ready: Promise<void>
}

export function runWork<T>(
  session: Session,
  work: Work,
  body: (recorder: Recorder) => Promise<T>,
): Promise<Outcome<T>> {
  return new Lookup<T>(session, work).run(body)
}

/** The local result of some work, if there is one. With `last`, only the result that this checkout used last time counts. */
export function findWork<T>(session: Session, work: Work, which: 'any' | 'last'): Outcome<T> | undefined {
  return new Lookup<T>(session, work).findStored(which)
}

/** Work whose only product is its value, such as the answer of another program. */
export async function memoise<T>(
  session: Session,
  declared: Declared,
  body: (recorder: Recorder) => Promise<T>,
): Promise<T> {
  return (await runWork(session, { declared }, body)).value
}

/** Where the present values of some work's inputs come from. */
export function worldOf({ reader }: Session, work: Work): World {
  const { roots = new Roots({}), env = (name: string) => reader.env(name), computed = {} } = work
  return { reader, roots, env, computed, tracksSources: work.tracksSources, ignoresPatches: work.ignoresPatches }
}

class Lookup<T> {
  private readonly key: ActionKey
  private readonly world: World
  private readonly history: History | undefined
  private seen = new Map<string, string>()
  private damaged = false

  constructor(
    private readonly session: Session,
    private readonly work: Work,
  ) {
    const { cache } = session
    this.key = actionKey(work.declared)
    this.world = worldOf(session, work)
    this.history = work.historyKeys?.[0] === undefined ? undefined : cache.results.history(work.historyKeys[0])
  }

  async run(body: (recorder: Recorder) => Promise<T>): Promise<Outcome<T>> {
    const { title = 'a step of the build', roots } = this.work
    const early = this.findStored() ?? (await this.findRemote())
    if (early) return early
    const lock = new WorkLock(join(this.session.cache.dir, Bucket.Locks, this.key), this.session, title, roots?.dirs)
    for (;;) {
      // The job slot is taken before the lock, so that two builds of the same units split the work instead of queueing.
      const leave = await this.work.admit?.()
      let unlock: Release | undefined
      try {
        unlock = lock.tryTake()
        if (unlock) return this.findStored() ?? (await this.execute(body))
      } finally {
        leave?.()
        unlock?.()
      }
      await lock.wait((owner) => hasOtherSources(this.expectedInputs(), this.world.roots, new Roots(owner.roots ?? {})))
      const theirs = this.findStored()
      if (theirs) return theirs
    }
  }

  /** What the work will probably read, to judge by the nearest result that there is. */
  private expectedInputs(): Omit<DiscoveredInput, 'value'>[] {
    const { source } = this.work
    const inputs = this.nearestResult()?.inputs ?? []
    return source === undefined ? inputs : [{ kind: 'content', name: this.world.roots.name(source) }, ...inputs]
  }

  private nearestHistory(): History | undefined {
    const { results } = this.session.cache
    return this.history ?? this.work.historyKeys?.map((historyKey) => results.history(historyKey)).find(Boolean)
  }

  private nearestResult(history = this.nearestHistory()): StoredResult | undefined {
    const { results } = this.session.cache
    return (history && results.get(history.result)) ?? results.latest(this.key)
  }

  private isValue(value: unknown): boolean {
    return this.work.isValue?.(value) ?? true
  }

  private firstChange(inputs: DiscoveredInput[]): DiscoveredInput | undefined {
    return inputs.find((input) => this.valueOf(input) !== input.value)
  }

  private valueOf(input: DiscoveredInput): string {
    const id = inputId(input)
    const look = (): string => currentValue(input, this.world)
    const { systemValues } = this.work
    return remembered(
      this.seen,
      id,
      systemValues && isSystemInput(input) ? () => remembered(systemValues, id, look) : look,
    )
  }

  private matching(): Generator<StoredResult> {
    return this.session.cache.results.matching(this.key, (input) => this.valueOf(input))
  }

  findStored(which: 'any' | 'last' = 'any'): Outcome<T> | undefined {
    if (this.work.force || (which === 'last' && !this.history)) return undefined
    const { cache } = this.session
    this.seen = new Map()
    for (const result of this.matching()) {
      if (which === 'last' && result.id !== this.history?.result) continue
      if (!this.isValue(result.value) || !this.linkOutputs(result)) continue
      cache.results.touch(result.id)
      if (result.id !== this.history?.result) cache.results.keep(result.id)
      this.offer(result)
      return this.conclude(result, result.id === this.history?.result ? 'last' : 'store')
    }
    return undefined
  }

  private offer(result: StoredResult): void {
    const { shared, isConfidential } = this.work
    if (shared) this.session.cache.remote?.offer(result, async () => (await isConfidential?.(result.inputs)) ?? false)
  }

  private linkOutputs(result: StoredResult): boolean {
    const { cache } = this.session
    const { linkDir } = this.work
    if (linkDir === undefined) return true
    try {
      for (const file of filesOf(result)) {
        if (!cache.store.has(file)) throw new StoreMiss()
        cache.store.link(file, `${linkDir}/${file.name}`)
      }
      return true
    } catch (error) {
      if (!(error instanceof StoreMiss)) throw error
      // If the row has gone too, this was trimming and not damage.
      this.damaged = cache.results.get(result.id) !== undefined
      if (this.damaged) cache.damaged()
      cache.results.remove([result.id])
      return false
    }
  }

  private async findRemote(): Promise<Outcome<T> | undefined> {
    const { remote, results } = this.session.cache
    if (!remote || !this.work.shared || this.work.force) return undefined
    const result = await remote.find(this.key, ({ inputs, value }) => this.isValue(value) && !this.firstChange(inputs))
    if (!result) return undefined
    const ready = remote.download(result).then(() => {
      if (!this.linkOutputs(result)) throw new StoreMiss()
      results.add(result)
    })
    ready.catch(() => undefined)
    return { ...this.conclude(result, 'remote'), ready }
  }

  private async execute(body: (recorder: Recorder) => Promise<T>): Promise<Outcome<T>> {
    const { cache, reader } = this.session
    const recorder = new Recorder(this.world, cache.store, this.seen, this.work.linkDir, this.explain())
    const { series } = this.work
    const running = body(recorder).catch((error: unknown) => {
      cache.results.addUnheld(recorder.finish().outputs)
      throw error
    })
    // Deleting large files takes time, so it waits until the work's process has been started.
    const dropping =
      series !== undefined &&
      this.history &&
      sleep(1).then(() => {
        dropResults(cache, cache.results.surplusDrafts(series))
        cache.measureAhead()
      })
    await Promise.allSettled([running, dropping])
    const value = await running
    const made = { key: this.key, ...recorder.finish(), value, machineOnly: recorder.machineOnly }
    const result = { ...made, id: sha256(serialise(made)) }
    if (!recorder.unstable) {
      if (this.work.force) this.dropSuperseded()
      cache.results.add(result)
      if (series !== undefined && this.history) cache.results.addDraft(series, result)
      this.offer(result)
    } else {
      cache.results.addUnheld(result.outputs)
      reader.unrepeatable()
    }
    return {
      ...this.conclude(result, 'run', Date.now() - recorder.startedAt),
      reason: recorder.reason,
      stored: !recorder.unstable,
    }
  }

  /** Drops the results that a forced run replaces. Forcing is for unseen inputs, so they would otherwise match again. */
  private dropSuperseded(): void {
    const { results } = this.session.cache
    results.remove([...this.matching()].map(({ id }) => id))
    this.session.cache.startEpoch()
  }

  private conclude(result: StoredResult, from: Outcome<T>['from'], ms?: number): Outcome<T> {
    const { results } = this.session.cache
    const { historyKeys = [], declared } = this.work
    if (historyKeys.length > 0) results.count(from === 'run' ? 'misses' : 'hits')
    for (const historyKey of from === 'last' ? [] : historyKeys) {
      results.recordHistory(
        historyKey,
        result.id,
        declared,
        ms ?? results.history(historyKeys.at(-1) ?? historyKey)?.ms ?? 0,
      )
    }
    return { ...result, value: result.value as T, from, reason: '', stored: true, ready: Promise.resolve() }
  }

  private explain(): string {
    const { force, declared, reasons = BUILD_REASONS } = this.work
    if (force) return force
    if (this.damaged) return 'its stored result was damaged'
    const history = this.nearestHistory()
    const earlier = parseJson(history?.declared, isDeclared)
    const declaredChange = earlier && describeDeclared(earlier, declared)
    if (declaredChange) return declaredChange
    const nearest = this.nearestResult(history)
    // A listing says only that something in it changed, so any other input explains better.
    const change =
      nearest &&
      (this.firstChange(nearest.inputs.filter(({ kind }) => kind !== 'listing')) ?? this.firstChange(nearest.inputs))
    if (change) return describeChange(change, nearest.inputs, this.world, (path) => displayPath(this.session, path))
    return history ? reasons.notKept : reasons.first
  }
}
