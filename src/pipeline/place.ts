/** Shows a build's results to the user: files under `build/`, and links to the sources that compiled code names. */
import { basename, dirname, join } from 'node:path'
import { errno } from '../base/errors'
import { remembered } from '../base/memo'
import { unique } from '../base/text'
import type { UnitResult } from '../execute/artifacts'
import type { BuildLog, Placed } from '../execute/report/build-log'
import type { Scheduler } from '../execute/schedule/scheduler'
import { lstatOf, targetOf } from '../files/status'
import { linkAtomically } from '../files/write'
import type { Target } from '../plan/identity'
import { publicName } from '../unit/file-names'
import type { CompileUnit, ScriptUnit } from '../unit/unit'
import type { Session } from '../workcache/cache'
import { restoreFile, writeIfChanged } from '../workcache/restore'
import { hideFromPackaging, wouldBeMember } from '../workspace/beside-cargo'
import { fingerprintDir } from '../workspace/build-layout'
import { recordBuilt, type BuiltFile } from '../workspace/build-tree'
import { buildTree, ensureWorkspace, SOURCE_LINKS } from '../workspace/layout'
import type { TargetDir } from '../workspace/target-dir'
import { placeNeighbours } from './neighbours'

/** Puts a build's files where one layout has them. */
export interface Placer {
  /** Called for each unit as soon as it is done. `before` are its paths in the last build, if they are known. */
  place: (unit: CompileUnit | ScriptUnit, result: UnitResult, before?: string[]) => Promise<Placed>
  /** Called when a run of the scheduler has ended, successfully or not. */
  afterRun: () => Promise<void>
  /** Adds what depends on several units, once the targets are built. */
  complete: (targets: Target[], scheduler: Scheduler, log: BuildLog) => Promise<void>
}

/** tpkg's own layout, with one directory for each package under `build/`. */
export class WorkspacePlacer implements Placer {
  private readonly placed = new Map<string, Map<string, BuiltFile>>()

  constructor(private readonly session: Session) {}

  readonly place = async (
    unit: CompileUnit | ScriptUnit,
    { files, outcome }: UnitResult,
    before?: string[],
  ): Promise<Placed> => {
    const result: Placed = { paths: [], written: false }
    if (unit.type !== 'compile' || !unit.place) return result
    const { place } = unit
    await outcome?.ready
    const role = [place.dir.slice(place.workspace.length), unit.kind, unit.name, unit.emit, unit.harness].join(' ')
    try {
      for (const source of files) {
        const name = publicName(unit, source.file.name, place.name)
        if (name === undefined) continue
        const path = join(place.dir, name)
        ensureWorkspace(place.workspace)
        if (await restoreFile(this.session, source, path)) result.written = true
        result.paths.push(path)
      }
      const features = recordFeatures(this.session, unit)
      // The inventory already lists these paths, and in a large workspace it is slow to read.
      if (result.paths.join() === before?.join()) return result
      for (const path of features ? [...result.paths, features] : result.paths)
        remembered(this.placed, place.workspace, () => new Map()).set(path, {
          package: unit.pkg.id,
          role,
          source: unit.source,
        })
    } catch (error) {
      if (!place.optional || !['EACCES', 'EPERM', 'EROFS', 'ENOTDIR'].includes(errno(error) ?? '')) throw error
    }
    return result
  }

  /** Records what was placed, and removes what that supersedes. */
  async afterRun(): Promise<void> {
    for (const [workspace, files] of this.placed) await recordBuilt(this.session, buildTree(workspace), files)
    this.placed.clear()
  }

  async complete(targets: Target[], scheduler: Scheduler, log: BuildLog): Promise<void> {
    const { session } = this
    await placeNeighbours(targets, scheduler)
    const local = targets.map(({ unit }) => unit.pkg).filter((pkg) => pkg.local && !pkg.single)
    for (const anchor of unique(local.map((pkg) => pkg.anchor))) {
      if (log.labels.size > 0 && !(await wouldBeMember(session, anchor)))
        linkSources(session, join(anchor, SOURCE_LINKS), log.labels)
      await hideFromPackaging(session, anchor)
    }
  }
}

/** trybuild compiles its files with a test's features, which it looks up in Cargo's records. Returns the record's path. */
export function recordFeatures(session: Session, unit: CompileUnit, targetDir?: TargetDir): string | undefined {
  const { place, pkg, id, name, features } = unit
  if (!place?.listsFeatures) return undefined
  const dir = targetDir?.fingerprintDir(unit, id) ?? fingerprintDir('flat', place.dir, pkg.id, id)
  const path = join(dir, `test-${name}.json`)
  writeIfChanged(session, path, JSON.stringify({ features: JSON.stringify(features) }))
  return path
}

/** Makes links in `dir` so that the source paths in compiled code open. A read-only project goes without them. */
export function linkSources({ reader }: Session, dir: string, labels: Map<string, string>): void {
  try {
    ensureWorkspace(dirname(dir))
    for (const [label, sources] of labels) {
      const link = join(dir, basename(label))
      const target = targetOf(link)
      if (target === '' ? !lstatOf(link) : target !== sources) linkAtomically(link, sources)
    }
    reader.forget(dir)
    reader.list(dir)
  } catch (error) {
    if (errno(error) === undefined) throw error
  }
}
