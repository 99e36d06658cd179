/** Works out what a script's run depends on, allowing for scripts that write into their own package. */
import { isAbsolute, join, resolve } from 'node:path'
import { clockSlack, statOf } from '../system/facts'
import { walk } from '../system/files'
import { Observer } from '../system/observer'
import { isWithin } from '../system/paths'
import type { Session } from '../workcache/cache'
import type { Input } from '../workcache/inputs'
import type { Job } from '../workcache/job'
import type { Roots } from '../workcache/roots'
import { listTree } from '../workcache/tree'
import { PACKAGE_FILES, watchPath } from './discover'
import type { ScriptOutput } from './script-output'
import type { ScriptUnit } from './unit'

const NOT_SOURCES = new Set(['.git', '.rust', 'target', 'node_modules'])

/** Make one just before the script starts. */
export class ScriptWatch {
  private readonly before = new Map<string, string>()
  /** Looks without recording: these files are not inputs unless the script turns out to make them so. */
  private readonly bystander: Observer

  constructor(
    private readonly session: Session,
    private readonly unit: ScriptUnit,
    private readonly roots: Roots,
    private readonly job: Job,
  ) {
    const { dir, local } = unit.pkg
    this.bystander = new Observer(session.observer.environment)
    this.bystander.memory = session.observer.memory
    for (const name of local ? listTree(this.bystander, dir, PACKAGE_FILES) : []) {
      this.before.set(join(dir, name), this.bystander.digest(join(dir, name)))
    }
  }

  /** `ownDir` is where it wrote its outputs; `programInputs` are those of compiling it. */
  finish(output: ScriptOutput, ownDir: string, programInputs: Input[]): void {
    const { job, roots, session, unit } = this
    const { dir, local, anchor } = unit.pkg
    const changed = new Set<string>()
    for (const { name, stats } of walk(dir, (base) => NOT_SOURCES.has(base))) {
      const path = join(dir, name)
      if (stats.isFile() && stats.ctimeMs + clockSlack(stats) > job.startedAt && !isWithin(path, session.cache.dir))
        changed.add(path)
    }
    if ([...this.before.keys()].some((path) => !statOf(path))) job.overtaken()
    // Nobody edits fetched sources, and writing the same bytes again is no edit. Any other change may be the user's.
    const written = (path: string): boolean =>
      changed.has(resolve(path)) && (!local || this.before.get(resolve(path)) === this.bystander.digest(path))

    if (output.watchedPaths.length === 0)
      job.tree(dir, local ? PACKAGE_FILES : { stopAt: PACKAGE_FILES.stopAt }, written)
    for (const path of output.watchedPaths.filter((it) => !isWithin(it, ownDir))) {
      watchPath(job, roots, (isAbsolute(path) ? path : `${dir}/${path}`).replace(/(?<=.)\/+$/, ''), written)
    }
    // What it generated among its sources must be there wherever this result is used. A log that only grows need not.
    for (const path of changed) if (!local || /\.(rs|h|c|a|so)$/.test(path)) job.file(path, true)
    for (const name of output.watchedVariables) {
      job.env(name)
      if (session.observer.env(name)?.includes(anchor)) job.tie('root')
    }
    if (programInputs.some(({ kind, name }) => kind === 'root' && name === 'root')) job.tie('root')
  }
}
