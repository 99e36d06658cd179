/** Shows a build's results to the user: files under `build/`, and links to the sources that compiled code names. */
// eslint-disable-next-line no-restricted-syntax -- The links are listed through the observer once they are made.
import { readlinkSync } from 'node:fs'
import { basename, extname, join } from 'node:path'
import { errno } from '../system/errors'
// eslint-disable-next-line no-restricted-syntax -- The links are listed through the observer once they are made.
import { linkAtomically, lstatOf } from '../system/files'
import { remembered } from '../system/memo'
import type { Session } from '../workcache/cache'
import { restoreFile } from '../workcache/restore'
import { recordBuilt, type BuiltFile } from '../workspace/build-tree'
import { DOT_RUST, ensureWorkspace, libraryStem, SOURCE_LINKS } from '../workspace/layout'
import type { Product } from './product'
import { isMacro, isProgram, type CompileUnit } from './unit'

/** What users see an output called; `undefined` for one that is of no use to them. `program` names a program. */
export function publicName(unit: CompileUnit, file: string, program: string): string | undefined {
  const extension = file.slice(file.lastIndexOf(unit.id) + unit.id.length)
  if (extension === '.rmeta') return undefined
  if (extension.lastIndexOf('.') > 0 && extension !== '.dll.a') return file
  if (unit.emit !== 'link' || isProgram(unit)) return program + extension
  if (extension === '.rlib' || isMacro(unit))
    return libraryStem(unit.crateName, unit.pkg.id, unit.pkg.version) + extension
  // A program finds a Rust dylib by the name that it was linked under.
  return unit.crateTypes.includes('dylib') && extname(file) !== '.a' ? file : file.replace(`-${unit.id}`, '')
}

export class Placer {
  private readonly placed = new Map<string, Map<string, BuiltFile>>()

  constructor(private readonly session: Session) {}

  /** Returns the files that are now in place, and whether any had to be written. */
  async place(unit: CompileUnit, { files, outcome }: Product): Promise<{ paths: string[]; written: boolean }> {
    const { place } = unit
    const result = { paths: [] as string[], written: false }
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
  async finish(): Promise<void> {
    for (const [workspace, files] of this.placed) await recordBuilt(this.session, workspace, files)
    this.placed.clear()
  }
}

/** Makes each label open from `project`. A project that cannot be written does without. */
export function linkSources({ observer }: Session, project: string, dirs: Map<string, string>): void {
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
