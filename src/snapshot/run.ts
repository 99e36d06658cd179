/**
 * One run of a command, which goes on from the snapshot of its last run and takes the next. The command line, `tpkg cargo`,
 * the API and `--watch` all use it.
 */
import { isBuildFailure } from '../base/errors'
import { once } from '../base/memo'
import type { ReadInput } from '../inputs/kinds'
import { Reader } from '../inputs/reader'
import type { Env } from '../os/operating-system'
import type { Session } from '../workcache/cache'
import { foldAbsences } from './absences'
import { LastBuild, writeBuild, type BuildToSave } from './build'
import { fingerprintVariables, isVerifying, type Answer, type Comparison, type Snapshot } from './snapshot'
import { asMismatch, requireSameAnswer, requireSameBuild } from './verify'

export class CommandRun {
  /** All that the run reads goes through this. */
  readonly reader: Reader
  private readonly isVerifying: boolean
  /** The last build, if it holds but is only to be compared with this one. */
  private distrusted: LastBuild | undefined
  private isPlanned = false
  private absences: Snapshot['inputs'] = []
  private build: Buffer | undefined

  constructor(
    private readonly env: Env,
    private readonly last: Comparison,
  ) {
    this.isVerifying = isVerifying(env)
    const contents = once(
      () => new Map(last.snapshot.inputs.flatMap((it) => (it.kind === 'content' ? [[it.name, it]] : []))),
    )
    this.reader = new Reader(env, (path, stamp) => {
      if (this.isVerifying) return false
      const input = contents().get(path)
      return input?.stamp === stamp ? input.value : undefined
    })
  }

  /** The last build, if its plan still holds. What the last run read then counts as read by this one. */
  resume(session: Session): LastBuild | undefined {
    const { verdict, snapshot, edited } = this.last
    // A database that has been started afresh lacks the results that the saved units stand for.
    if (verdict === 'changed' || !snapshot.build || session.cache.db.created) return undefined
    const last = LastBuild.read(session, snapshot.build, edited)
    if (this.isVerifying) this.distrusted = last
    this.isPlanned = false
    if (!last || this.isVerifying) return undefined
    this.absences = snapshot.inputs.filter(({ kind }) => kind === 'absences')
    this.reader.adopt({
      ...snapshot,
      inputs: snapshot.inputs.filter((it): it is ReadInput => it.kind !== 'absences'),
    })
    for (const name of last.plan.pins) session.cache.directories.use(name)
    for (const event of last.plan.events) session.emit(event)
    return last
  }

  /** Call it once the plan is whole, before its units run. */
  planned(): void {
    this.isPlanned = true
  }

  /** Saves a build for the next run, whether or not all its units have succeeded. */
  save(built: BuildToSave): void {
    if (this.distrusted) requireSameBuild(this.distrusted, built)
    this.distrusted = undefined
    if (!this.reader.isRepeatable) return
    const { session, depsDir } = built.scheduler.buildContext
    this.build = writeBuild(built)
    session.cache.scratch.lasting.add(depsDir)
  }

  /** The error to report for a build that has ended in this one. */
  explain(error: unknown): unknown {
    // If the last answer holds, nothing may fail. If the last plan holds, planning may fail only in a package script.
    const isUnforeseen = this.distrustedAnswer() ?? (this.distrusted && !this.isPlanned && !isBuildFailure(error))
    return isUnforeseen ? asMismatch(error) : error
  }

  /** Call it with what a repeat of this run would do. */
  answered(answer: Answer): void {
    const saved = this.distrustedAnswer()
    if (saved) requireSameAnswer(saved, answer)
  }

  /** The snapshot of all that has been read so far. */
  snapshot(): Snapshot {
    const { inputs, variables } = this.reader.reads()
    return {
      inputs: foldAbsences(inputs, this.absences),
      variables,
      values: fingerprintVariables(this.env, variables),
      build: this.reader.isConsistent ? this.build : undefined,
    }
  }

  private distrustedAnswer(): Answer | undefined {
    return this.isVerifying && this.last.verdict === 'same' ? this.last.snapshot.answer : undefined
  }
}
