/** Shows a build's results to the user: files under `build/`, and links to the sources that compiled code names. */
// eslint-disable-next-line no-restricted-syntax -- The links are listed through the observer once they are made.
import { readlinkSync } from 'node:fs'
import { basename, join } from 'node:path'
import type { Placed } from '../execute/report/build-log'
import type { Target } from '../plan/identity'
import { unique } from '../system/text'
import { errno } from '../system/errors'
// eslint-disable-next-line no-restricted-syntax -- The links are listed through the observer once they are made.
import { linkAtomically, lstatOf } from '../system/files'
import { remembered } from '../system/memo'
import type { Session } from '../workcache/cache'
import { restoreFile } from '../workcache/restore'
import { recordBuilt, type BuiltFile } from '../workspace/build-tree'
import { DOT_RUST, ensureWorkspace, SOURCE_LINKS } from '../workspace/layout'
import type { UnitResult } from '../execute/artifacts'
import { publicName } from '../unit/file-names'
import type { CompileUnit } from '../unit/unit'

export class Placer {
  private readonly placed = new Map<string, Map<string, BuiltFile>>()

  constructor(private readonly session: Session) {}

  readonly place = async (unit: CompileUnit, { files, outcome }: UnitResult): Promise<Placed> => {
    const { place } = unit
    const result: Placed = { paths: [], written: false }
    if (!place) return result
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
        remembered(this.placed, place.workspace, () => new Map()).set(path, {
          package: unit.pkg.id,
          role,
          source: unit.source,
        })
      }
    } catch (error) {
      if (!place.optional || !['EACCES', 'EPERM', 'EROFS', 'ENOTDIR'].includes(errno(error) ?? '')) throw error
    }
    return result
  }

  /** Records what was placed, and removes what that supersedes. */
  async updateInventory(): Promise<void> {
    for (const [workspace, files] of this.placed) await recordBuilt(this.session, workspace, files)
    this.placed.clear()
  }
}

/** Makes the sources that compiled code names open from each of the user's projects among the targets. */
export function linkSources(session: Session, targets: Target[], dirs: Map<string, string>): void {
  const local = targets.map(({ unit }) => unit.pkg).filter((pkg) => pkg.local && !pkg.single)
  for (const anchor of dirs.size > 0 ? unique(local.map((pkg) => pkg.anchor)) : []) linkSourcesIn(session, anchor, dirs)
}

/** Makes each label open from `project`. A project that cannot be written does without. */
function linkSourcesIn({ observer }: Session, project: string, dirs: Map<string, string>): void {
  try {
    ensureWorkspace(join(project, DOT_RUST))
    for (const [label, dir] of dirs) {
      const link = join(project, SOURCE_LINKS, basename(label))
      const stats = lstatOf(link)
      if (!stats || (stats.isSymbolicLink() && readlinkSync(link) !== dir)) linkAtomically(link, dir)
    }
    observer.forget(join(project, SOURCE_LINKS))
    observer.list(join(project, SOURCE_LINKS))
  } catch (error) {
    if (errno(error) === undefined) throw error
  }
}
