/** Turns what traced work wrote outside its own directory into conditions on its result. */
import { ancestors, parentOf } from '../../files/paths'
import { lstatOf } from '../../files/status'
import { CHANGES, isByToolchain, isChange, type Access, type Trace } from '../../toolchain/trace-log'
import { isForeign } from './portability'
import type { Place, Places } from './traced-places'
import type { TracedWork } from './traced-work'

/** git rewrites its index to refresh the datestamps there, which changes nothing that it answers. */
const GIT_INDEX = /\/\.git\/(.*\/)?index$/

export class TracedChanges {
  /** Every path that the work changed. */
  readonly changed = new Set<string>()
  /** Those of them on which the result has a condition, or which it removed again outside the temporary directory. */
  readonly written = new Set<string>()
  /** Set if a program keeps a cache of its own, so that what it read may not show. */
  toolStateGap: string | undefined

  constructor(
    private readonly work: TracedWork,
    private readonly trace: Trace,
    private readonly places: Places,
  ) {}

  record(accesses: { path: string; access: Access; place: Place }[]): void {
    const changes = accesses.filter(({ path, access, place }) => place !== 'covered' && this.hasChanged(path, access))
    for (const { path } of changes) this.changed.add(path)
    for (const { path, access, place } of changes) this.recordChange(path, access, place)
  }

  /** A file that was opened for writing and then left as it was, as a lock file is, has only been read. */
  private hasChanged(path: string, { events }: Access): boolean {
    if (!CHANGES.some((event) => events.has(event))) return false
    const onlyOpened = events.has('content') && CHANGES.every((event) => event === 'written' || !events.has(event))
    const stats = onlyOpened && [...events.keys()][0] !== 'written' ? lstatOf(path) : undefined
    return stats === undefined || stats.ctimeMs > this.work.recorder.startedAt - 1000
  }

  /** Records a write outside the work's own directory. The result is valid only while that path stays as it was left. */
  private recordChange(path: string, access: Access, place: Place): void {
    const { events, actors } = access
    const { recorder, roots, ownCode } = this.work
    if (place === 'own' || place === 'kernel') return
    if (place === 'toolState' && !actors.has('ownCode')) {
      this.toolStateGap ??= `a program that it started keeps state in ${parentOf(path)}`
      return
    }
    const order = [...events.keys()].filter((event) => event === 'content' || isChange(event))
    const isLog = order.every((event) => event === 'appended')
    // What the work read before it changed the file is lost, unless the file is in a directory that the work made.
    const readFirst = order[0] === 'content' && !GIT_INDEX.test(path) && !this.isBelowNewDirectory(path)
    if (readFirst) this.limitToLatest()
    recorder.unstable ||= readFirst && actors.has('toolchain') && actors.size > 1

    // A pass has no outputs, so nothing waits for a test's log or temporary files.
    const isLeftover = ownCode === 'test' && (place === 'temporary' || (isLog && !this.places.isInProject(path)))
    const stats = lstatOf(path)
    if (isLeftover || (place === 'temporary' && (!stats || isByToolchain(access)))) return
    this.written.add(path)
    if (!stats && order[0] !== 'deleted' && !readFirst) return
    if (isForeign(roots, path)) recorder.dependOnPathOf('root')
    // Others may append to the same file, so its content is no condition. The work runs whenever Cargo would run it.
    if (isLog && ownCode !== 'test') this.limitToLatest()
    if (isLog || (stats?.isDirectory() && !events.has('movedIn'))) recorder.path('fileType', path, true)
    else if (stats?.isDirectory()) recorder.tree(path, undefined, () => true)
    else recorder.content(path, true)
  }

  private isBelowNewDirectory(path: string): boolean {
    return ancestors(parentOf(path)).some((dir) => {
      const events = this.changed.has(dir) ? this.trace.paths.get(dir)?.events : undefined
      return events?.has('directoryMade') === true || events?.has('movedIn') === true
    })
  }

  /** Lets the result serve only this checkout, until the work runs again. A pass has no marker of its own, and is not kept. */
  private limitToLatest(): void {
    const { build, unit, recorder, ownCode } = this.work
    if (ownCode === 'test') recorder.unstable = true
    else build.checkoutState.bind(unit, recorder)
  }

  /** Whether the work moved or removed a directory above `path`. If it read the file before that, the result is not stored. */
  wasMovedOrRemoved(path: string, { events }: Access, place: Place): boolean {
    if (this.changed.size === 0) return false
    const moves = ancestors(path)
      .filter((dir) => this.changed.has(dir))
      .flatMap((dir) => {
        const own = this.trace.paths.get(dir)?.events
        return [own?.get('movedIn'), own?.get('deleted')].filter((at) => at !== undefined)
      })
    const readAt = events.get('content') ?? Infinity
    this.work.recorder.unstable ||= place !== 'temporary' && moves.some((movedAt) => readAt < movedAt)
    return moves.length > 0
  }
}
