import { rmSync, writeFileSync } from 'node:fs'
import { TpkgError } from '../base/errors'
import { unique } from '../base/text'
import { runCargo, type Cargo } from '../cargo/client'
import { crateKey, lockFileOf, withLockIn, type LockedCrate } from '../cargo/lock-file'
import { displayPath, isWithin } from '../files/paths'
import { makeDir } from '../files/write'
import type { Context } from '../inputs/context'
import { formatToml, type Table } from '../inputs/toml'
import { dirname, join, relative } from '../os/path'
import { isFetched } from '../packages/located'
import { Lock, LOCK_FILE } from '../packages/lock'
import { findRoots } from '../packages/roots'
import type { PackageOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import { describeAsManifest } from '../plan/plain/manifest'
import { openProject, type LookupOptions, type Project } from '../plan/project'
import { Vendor } from '../vendor/vendor'
import { MANIFEST } from '../workspace/shape'

export interface ExportOptions extends PackageOptions, Pick<LookupOptions, 'offline'> {}

export interface ExportResult {
  created: string[]
  /** What the manifests cannot say. Each is also given as a warning. */
  lost: string[]
}

/** Writes the manifests with which Cargo builds plain packages and all the local ones that they import. It overwrites nothing. */
export function exportManifests(context: Context, options: ExportOptions): Promise<ExportResult> {
  return withCache(context, options, async (session) => {
    const project = await openProject(session, { offline: options.offline })
    const roots = await findRoots(project, options.packages ?? [])
    const unfit = roots.find((root) => root.kind === 'cargo' || root.file !== undefined || isFetched(root))
    if (unfit || !roots[0])
      throw new TpkgError('usage', `\`${unfit?.id}\` is not a plain package of yours in a directory of its own`)
    const top = roots[0].workspace ?? roots[0].dir
    // A manifest at a workspace's top captures every package below it, so all of those are exported.
    const pending =
      roots[0].workspace === undefined
        ? [...roots]
        : project.locator.below(top, '').filter(({ kind }) => kind === 'plain')

    const manifests = new Map<string, Table>()
    const crates: LockedCrate[] = []
    const lost: string[] = []
    const vendor = await Vendor.open(session, top, {})
    for (const pkg of pending) {
      if (manifests.has(pkg.dir)) continue
      const lock = await Lock.open(session, join(pkg.dir, LOCK_FILE), { writable: false, frozen: false, vendor })
      const described = await describeAsManifest(project, pkg, lock)
      manifests.set(pkg.dir, described.manifest)
      crates.push(...lock.pins.crate)
      lost.push(...described.lost)
      pending.push(...described.imports)
    }
    const members = [...manifests.keys()]
      .filter((dir) => dir !== top && isWithin(dir, top))
      .map((dir) => relative(top, dir))
    if (members.length > 0)
      manifests.set(top, { ...manifests.get(top), workspace: { resolver: '3', members: members.sort() } })

    const files = new Map<string, string>()
    for (const [dir, manifest] of manifests) files.set(join(dir, MANIFEST), await formatToml(manifest))
    const locked = [...new Map(crates.map((crate) => [crateKey(crate), crate])).values()]
    const cargo = await withFreeLock(project, top)
    files.set(lockFileOf(cargo, top), await formatToml({ version: 4, package: locked }))
    await writeAll(cargo, files, top)

    for (const message of unique(lost)) session.emit({ type: 'warning', message })
    return { created: [...files.keys()], lost: unique(lost) }
  })
}

/** The lock goes where `resolver.lockfile-path` says, unless another project's is there. */
async function withFreeLock(project: Project, top: string): Promise<Cargo> {
  const { session } = project
  const cargo = await project.cargo()
  const beside = withLockIn(cargo, top)
  const path = lockFileOf(cargo, top)
  if (path === lockFileOf(beside, top) || session.reader.fileType(path) === 'none') return cargo
  const message = `\`${displayPath(session, path)}\`, which \`resolver.lockfile-path\` names, is there already, so the lock goes beside the manifest`
  session.emit({ type: 'warning', message })
  return beside
}

/** Cargo completes the lock around the versions that it is given. If it refuses the manifests, none is left behind. */
async function writeAll(cargo: Cargo, files: Map<string, string>, top: string): Promise<void> {
  const { session } = cargo
  const taken = [...files.keys()].find((path) => session.reader.fileType(path) !== 'none')
  if (taken)
    throw new TpkgError('file-conflict', `\`${displayPath(session, taken)}\` is there already`, {
      hint: 'export overwrites nothing; move it away',
    })
  const written: string[] = []
  try {
    for (const [path, text] of files) {
      makeDir(dirname(path))
      writeFileSync(path, text, { flag: 'wx' })
      written.push(path)
    }
    await runCargo(
      cargo,
      'the exported manifests',
      ['update', '--workspace', '--manifest-path', join(top, MANIFEST)],
      'downloads',
    )
  } catch (error) {
    for (const path of written) rmSync(path, { force: true })
    throw error
  }
}
