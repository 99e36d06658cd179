/** Decides, for one compile of a library, whether its dependents get its own result or a stand-in. */
import { messageOf, throwIfCancelled } from '../../base/errors'
import type { CompileUnit, Unit } from '../../unit/unit'
import type { StoredResult } from '../../workcache/results'
import type { Outcome } from '../../workcache/work'
import type { Compilation } from '../rustc/compile'
import { isCompileRecord } from '../rustc/record'
import { historyKeysOf } from '../schedule/turn'
import { findBaseline, keepSources, noteBaseline } from './baseline'
import { whyAlwaysReached, whyUnknown } from './conditions'
import { Edit } from './edit'
import type { Use } from './interface/outline'
import { OutdatedFiles } from './outdated'
import { isStandIn, linkStandIn, makeStandIn, type EditedFile, type StandIn } from './stand-in'

/** A stand-in, or why there is none, or nothing if there has been no edit to ask that of. */
export type Verdict = StandIn | string | undefined

export class LibraryReview {
  private readonly stop = new AbortController()
  private comparison: Promise<Edit | string | undefined> | undefined

  constructor(
    private readonly compilation: Compilation,
    private readonly use: Use,
    /** All the units of the build that depend on it, directly or not. */
    private readonly dependents: () => Unit[],
    /** Why an earlier try of this build has ruled a stand-in out. */
    private readonly refusal: string | undefined,
  ) {}

  /** Compares the interfaces, which it can do while rustc compiles the library. Resolves to whether they are the same. */
  async hasSameInterface(): Promise<boolean> {
    return (await this.compared()) instanceof Edit
  }

  /** Ends the processes of a comparison that is no longer needed. */
  async close(): Promise<void> {
    this.stop.abort()
    await this.comparison
  }

  /** With a stand-in as its verdict, the dependents' directory has that one's files. */
  async decide(present: Outcome<unknown>): Promise<Verdict> {
    const { compilation } = this
    const { results } = compilation.build.session.cache
    // What dependents were given for this result before, they have results for.
    const note = `given ${present.id} ${compilation.unit.id} ${this.use.readsDocs}`
    const given = present.from === 'run' ? undefined : results.recall(note)
    const known = given === present.id ? undefined : results.get(given ?? '')
    const verdict =
      given === present.id || present.from === 'remote'
        ? undefined
        : isStandIn(known)
          ? (this.whyRuledOut() ?? this.objection(known.value.edited) ?? known)
          : await this.newStandIn(present)
    const standIn = typeof verdict === 'object' && linkStandIn(compilation, verdict) ? verdict : undefined
    const { id } = standIn ?? present
    if (id !== given) results.note(note, id)
    if (noteBaseline(compilation, standIn?.value.baseline ?? id) && !standIn && present.stored)
      keepSources(compilation, present)
    return standIn ?? (typeof verdict === 'string' ? verdict : undefined)
  }

  private compared(): Promise<Edit | string | undefined> {
    return (this.comparison ??= this.compare().catch(messageOf))
  }

  private async compare(): Promise<Edit | string | undefined> {
    const { compilation, stop } = this
    const baseline = stop.signal.aborted || compilation.jobSlot.force ? undefined : findBaseline(compilation)
    if (!baseline) return undefined
    const found = await this.compareWith(new Edit(compilation, baseline, this.use))
    // How another checkout differs is no edit of the user's.
    return baseline.isOwn || found instanceof Edit ? found : undefined
  }

  private async compareWith(edit: Edit): Promise<Edit | string | undefined> {
    const { stop } = this
    const { signal } = this.compilation.build.session
    if (!edit.isAny()) return undefined
    const reason = this.whyRuledOut() ?? edit.compareSources() ?? this.objection(edit.files)
    if (reason !== undefined) return reason
    const abort = (): void => stop.abort()
    signal?.addEventListener('abort', abort)
    const difference = await edit
      .compareExpansions(stop.signal)
      .finally(() => signal?.removeEventListener('abort', abort))
    return difference ?? edit
  }

  private async newStandIn(present: Outcome<unknown>): Promise<Verdict> {
    const edit = await this.compared()
    throwIfCancelled(this.compilation.build.session.signal)
    const { value } = present
    if (!(edit instanceof Edit) || !isCompileRecord(value)) return typeof edit === 'string' ? edit : undefined
    if (!present.stored) return 'a file changed during the build'
    const make = (): Promise<StandIn> => makeStandIn(this.compilation, edit.baseline, { ...present, value }, edit.files)
    return edit.compareResult(present) ?? make().catch(messageOf)
  }

  private whyRuledOut(): string | undefined {
    const { compilation, dependents, refusal } = this
    return refusal ?? whyUnknown(compilation) ?? [compilation.unit, ...dependents()].map(whyAlwaysReached).find(Boolean)
  }

  /** What the dependents' last results show to stand in the way. Finding that out now saves starting the build again. */
  private objection(edited: EditedFile[]): string | undefined {
    const { build, unit } = this.compilation
    const outdated = new OutdatedFiles(build, unit, edited)
    const { results } = build.session.cache
    const lastResultOf = (it: Unit): StoredResult | undefined =>
      results.get(results.history(historyKeysOf(build, it)[0] ?? '')?.result ?? '')
    for (const dependent of this.dependents()) {
      const last = isDocTest(dependent) ? undefined : lastResultOf(dependent)
      const reason = isDocTest(dependent) ? docTestObjection(outdated) : last && outdated.inResult(dependent, last)
      if (reason !== undefined) return reason
    }
    return undefined
  }
}

function isDocTest(unit: Unit): unit is CompileUnit {
  return unit.type === 'compile' && unit.emit === 'doctest'
}

/** rustdoc links and runs doc tests itself, so tpkg cannot look for former places in them. */
function docTestObjection(outdated: OutdatedFiles): string | undefined {
  return outdated.hasMovedDerives ? 'derived code has moved, and a doc test may hold its lines' : undefined
}
