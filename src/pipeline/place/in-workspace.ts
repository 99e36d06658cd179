/**
 * tpkg's own layout, with one directory for each package under `build/`. That shows the latest build whatever its profile,
 * so what is started or loaded is also in the run directory, which has a directory for each profile.
 */
import { errno } from '../../base/errors'
import { remembered } from '../../base/memo'
import { unique } from '../../base/text'
import { BuildLog, type Placed } from '../../execute/report/build-log'
import { Scheduler } from '../../execute/schedule/scheduler'
import { filledForCheckout } from '../../execute/source-paths/fill'
import { join } from '../../os/path'
import type { Target } from '../../plan/identity'
import { isIntermediate, publicName } from '../../unit/file-names'
import { isDylib, links, type CompileUnit } from '../../unit/unit'
import type { Session } from '../../workcache/cache'
import { restoreNames } from '../../workcache/restore'
import { hideFromPackaging } from '../../workspace/beside-cargo'
import { recordBuilt, type BuiltFile } from '../../workspace/build-tree'
import { buildTree, ensureWorkspace } from '../../workspace/layout'
import { TargetDir } from '../../workspace/target-dir'
import { placeNeighbours } from './neighbours'
import type { Placer } from './placer'
import { recordFeatures, runPathsOf } from './target-paths'

export class WorkspacePlacer implements Placer {
  /** By workspace, the files that its inventory does not list yet. */
  private readonly placed = new Map<string, Map<string, BuiltFile>>()

  constructor(
    private readonly session: Session,
    private readonly runDir: TargetDir,
  ) {}

  open(): Promise<void> {
    return Promise.resolve()
  }

  takeBack(): Promise<void> {
    return Promise.resolve()
  }

  readonly place: Placer['place'] = async (build, unit, { files, outcome }, before) => {
    const result: Placed = { paths: [], written: false }
    if (unit.type !== 'compile') return result
    const { session, runDir } = this
    const { place } = unit
    // A program may load a shared library that was not asked for.
    const isRun = place !== undefined || ((unit.pkg.local || isDylib(unit)) && build.checkoutState.kind === 'workspace')
    if (!isRun || (!place && !links(unit))) return result
    await outcome?.ready
    const inRunDir: string[] = []
    try {
      for (const source of files) {
        const { name } = source.file
        const shown = place && publicName(unit, name, place.name)
        const own = place && shown !== undefined ? [join(place.dir, shown)] : []
        const run = isIntermediate(unit, name) ? [] : runPathsOf(runDir, unit, name)
        if (place && own.length > 0) ensureWorkspace(place.workspace)
        if (run.length > 0) ensureWorkspace(runDir.project)
        else if (own.length === 0) continue
        const filled = await filledForCheckout(build, unit, source)
        if (await restoreNames(session, filled, [...run, ...own])) result.written = true
        result.paths.push(...own)
        inRunDir.push(...run)
      }
      const features = recordFeatures(session, unit, runDir)
      // The inventory already lists these paths, and in a large workspace it is slow to read.
      if (result.paths.join() === before?.join()) return result
      if (place) this.list(place.workspace, unit, place.dir, result.paths)
      this.list(runDir.project, unit, runDir.profileDir(unit.platform), features ? [...inRunDir, features] : inRunDir)
    } catch (error) {
      if (!place?.optional || !['EACCES', 'EPERM', 'EROFS', 'ENOTDIR'].includes(errno(error) ?? '')) throw error
    }
    return result
  }

  private list(workspace: string, unit: CompileUnit, dir: string, paths: string[]): void {
    const role = [dir.slice(workspace.length), unit.kind, unit.name, unit.emit, unit.harness].join(' ')
    for (const path of paths)
      remembered(this.placed, workspace, () => new Map()).set(path, { package: unit.pkg.id, role, source: unit.source })
  }

  /** Records what was placed, and removes what that supersedes. */
  async afterRun(): Promise<void> {
    for (const [workspace, files] of this.placed) await recordBuilt(this.session, buildTree(workspace), files)
    this.placed.clear()
  }

  async complete(targets: Target[], scheduler: Scheduler, log: BuildLog): Promise<void> {
    await placeNeighbours(targets, scheduler)
    const local = unique(targets.map(({ unit }) => unit.pkg)).filter((pkg) => pkg.local)
    await scheduler.buildContext.sourceLinks.make(local, log.labels)
    for (const anchor of unique(local.flatMap((pkg) => (pkg.single ? [] : pkg.anchor))))
      await hideFromPackaging(this.session, anchor)
  }

  close(): void {}
}
