/**
 * Under Cargo a workspace's programs share one directory, and some rely on what they find beside them there. In tpkg's own
 * layout each package has a directory, which therefore gets links to those neighbours.
 */
import { remembered } from '../../base/memo'
import { dependenciesFirst } from '../../base/order'
import { unique } from '../../base/text'
import type { Scheduler } from '../../execute/schedule/scheduler'
import { filledForCheckout } from '../../execute/source-paths/fill'
import { isWithin } from '../../files/paths'
import { isTemporary, linkAtomically } from '../../files/write'
import { os } from '../../os'
import { basename, dirname, join, relative } from '../../os/path'
import type { Target } from '../../plan/identity'
import { programSuffix } from '../../toolchain/platform'
import { isSharedLibrary, programsDirOf, publicName } from '../../unit/file-names'
import {
  isDylib,
  isProgram,
  linkedCrates,
  prerequisites,
  type CompileUnit,
  type Placement,
  type Unit,
} from '../../unit/unit'
import type { Session } from '../../workcache/cache'
import { restoreFile } from '../../workcache/restore'
import { profileDirAbove } from '../../workspace/build-layout'
import { builtFileAt, builtPaths, recordBuilt, type BuiltFile } from '../../workspace/build-tree'
import { buildTree } from '../../workspace/layout'

/** Cargo's own directories in a profile's directory, which no script has put there. */
const NOT_FROM_SCRIPTS = ['build', 'deps', 'examples', 'packages', '.fingerprint']
const ROLE = 'neighbour '

export async function placeNeighbours(targets: Target[], scheduler: Scheduler): Promise<void> {
  const { session } = scheduler.buildContext
  const placed = dependenciesFirst<Unit>(
    targets.filter(({ root }) => root.kind === 'cargo').map(({ unit }) => unit),
    prerequisites,
  ).filter(
    (unit): unit is CompileUnit & { place: Placement } =>
      unit.type === 'compile' && unit.place !== undefined && isProgram(unit),
  )
  const byDir = new Map<string, typeof placed>()
  for (const unit of placed) remembered(byDir, programsDirOf(unit, unit.place), () => []).push(unit)
  const programs = placed.filter(({ kind, harness }) => kind === 'bin' && !harness)

  const inventories = new Map<string, Map<string, BuiltFile>>()
  for (const [dir, units] of byDir) {
    const [{ place, pkg, source, platform }] = units as [(typeof placed)[number]]
    const files = remembered(inventories, place.workspace, () => new Map<string, BuiltFile>())
    const add = (path: string): unknown =>
      files.set(path, { package: pkg.id, role: `${ROLE}${relative(place.workspace, path)}`, source })
    const members = programs.filter(
      (it) => it.platform === platform && it.place.workspace === place.workspace && it.pkg.anchor === pkg.anchor,
    )
    const others = [
      ...members.map((it) => join(it.place.dir, it.place.name + programSuffix(it.platform))),
      ...(await filesFromScripts(scheduler, units)),
    ]
    for (const path of others.filter((it) => dirname(it) !== dir))
      if (linkBeside(session, dir, path, place.workspace)) add(join(dir, basename(path)))

    for (const library of unique(units.flatMap(linkedCrates)).filter((it) => isDylib(it) && it.place?.dir !== dir)) {
      const result = await scheduler.resultOf(library)
      for (const file of result.files.filter((it) => isSharedLibrary(it.path))) {
        const path = join(dir, publicName(library, file.file.name, library.name) ?? file.file.name)
        await restoreFile(session, await filledForCheckout(scheduler.buildContext, library, file), path)
        add(path)
      }
    }
  }
  for (const [workspace, files] of inventories)
    if (files.size > 0) await recordBuilt(session, buildTree(workspace), files)
}

/** What the scripts below some programs have copied to the profile's directory, which lies above their `OUT_DIR`. */
async function filesFromScripts(scheduler: Scheduler, programs: Unit[]): Promise<string[]> {
  const { session, checkoutState } = scheduler.buildContext
  const scripts = unique(programs.flatMap(linkedCrates).flatMap(({ script }) => script ?? []))
  const above = scripts.map(async (unit) => {
    const outDir = (await scheduler.resultOf(unit)).script?.outDir ?? ''
    return isWithin(outDir, checkoutState.dir) ? [profileDirAbove(unit.layout, outDir)] : []
  })
  const profileDirs = unique((await Promise.all(above)).flat())
  const built = new Set(profileDirs.length > 0 ? builtPaths(buildTree(checkoutState.tree.project)) : [])
  return profileDirs.flatMap((dir) => {
    session.reader.forget(dir)
    return session.reader
      .list(dir)
      .flatMap(({ name }) =>
        NOT_FROM_SCRIPTS.includes(name) || isTemporary(name) || built.has(join(dir, name)) ? [] : join(dir, name),
      )
  })
}

/** Links `path` into `dir`, and returns whether the link is there. A package's own file of that name is left alone. */
function linkBeside({ reader }: Session, dir: string, path: string, workspace: string): boolean {
  const link = join(dir, basename(path))
  const target = relative(dir, path)
  const bystander = reader.bystander()
  const isLink = (): boolean =>
    os.hasSymlinks
      ? bystander.link(link) !== ''
      : builtFileAt(buildTree(workspace), link)?.role.startsWith(ROLE) === true
  if (bystander.fileType(link) !== 'none' && !isLink()) return false
  if (!os.hasSymlinks && !bystander.isFile(path)) return false
  if (!os.isLinkTo(link, target)) linkAtomically(link, target)
  reader.forget(link)
  reader.value(os.hasSymlinks ? 'link' : 'inode', link)
  return true
}
