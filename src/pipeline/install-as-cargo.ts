/** `tpkg cargo install`, which puts programs in Cargo's `bin/` and enters them in Cargo's records. */
import { rmSync } from 'node:fs'
import { basename, delimiter, isAbsolute, join, resolve } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'
import { redact, TpkgError, unsupported } from '../base/errors'
import { remembered } from '../base/memo'
import { quoted, unique } from '../base/text'
import type { CargoConfig } from '../cargo/config'
import { namedFeatures } from '../cargo/features'
import { kindOfTarget } from '../cargo/model'
import { SINCE } from '../cargo/settings/table'
import { programFile } from '../execute/artifacts'
import { sourceOf as shownSourceOf } from '../execute/report/unit-facts'
import type { Scheduler } from '../execute/schedule/scheduler'
import { filledForInstall } from '../execute/source-paths/fill'
import { shortHash } from '../files/hash'
import { withLock } from '../files/lock'
import { isConfined } from '../files/paths'
import { textOf } from '../inputs/toml'
import { CargoRecords, type CargoInstall } from '../install/cargo-records'
import type { InstalledFiles } from '../install/install'
import type { Located } from '../packages/located'
import { outlineOf } from '../plan/cargo/front-end'
import type { Target } from '../plan/identity'
import type { Planner } from '../plan/planner'
import { profileName, type Project } from '../plan/project'
import { runProcess } from '../process/run'
import { publicName } from '../unit/file-names'
import { isProgram, type CompileUnit } from '../unit/unit'
import type { Session } from '../workcache/cache'
import { restoreFile } from '../workcache/restore'
import { Bucket } from '../workcache/settings'
import { listTree } from '../workcache/tree'
import { MANIFEST } from '../workspace/shape'
import { runBuild } from './build'
import type { InstallOptions } from './options'
import type { BuildResult } from './request'

interface Installation {
  /** The package as Cargo's records name it. */
  id: string
  /** The package as Cargo's status lines name it. */
  title: string
  root: string
  details: CargoInstall
  /** Every program that the package has, installed or not. */
  allPrograms: string[]
}

export async function installAsCargo(
  session: Session,
  options: InstallOptions,
): Promise<BuildResult & { installed: InstalledFiles[] }> {
  let installation: Installation | undefined
  const plan = async (planner: Planner, _: Located[], project: Project): Promise<Target[]> => {
    const targets = (await planner.targets()).filter(({ unit }) => isProgram(unit))
    installation = await describe(project, targets, options)
    if (!(await isNeeded(session, installation, options))) return []
    session.emit({ type: 'status', verb: 'Installing', subject: installation.title })
    return targets
  }
  const { result } = await runBuild(
    session,
    options,
    { intent: 'install', plan, silent: true },
    async ({ targets, scheduler, log }) => {
      if (!installation || targets.length === 0) return
      log.summarise()
      await putInPlace(scheduler, targets, installation, options)
    },
  )
  return { ...result, installed: [] }
}

async function describe(project: Project, targets: Target[], options: InstallOptions): Promise<Installation> {
  const { session } = project
  const [first] = targets
  if (
    !first ||
    first.root.kind !== 'cargo' ||
    targets.some(({ unit }) => unit.pkg !== first.unit.pkg || unit.platform !== first.unit.platform)
  ) {
    throw unsupported('an install that is not the programs of one Cargo package')
  }
  const { unit, root } = first
  const { toolchain, config } = await project.cargo()
  const outline = await outlineOf(project, root)
  if (options.path !== undefined && outline.current !== unit.pkg.spec)
    throw unsupported('an install from a virtual manifest')
  // Cargo searches a whole repository, and refuses to choose if several of its packages have programs.
  if (options.git !== undefined && !options.package && manifestsIn(session, root.anchor) > 1)
    throw unsupported('a repository of several packages unless one is named')

  const suffix = unit.platform.cfgs.has('windows') ? '.exe' : ''
  const { stdout: rustc } = await runProcess(session, {
    program: toolchain.rustc,
    args: ['-vV'],
    cwd: session.cwd,
    env: toolchain.env,
  })
  const programs = Object.values(outline.packages)
    .flatMap(({ name, targets }) => (name === unit.pkg.id ? targets : []))
    .filter((target) => ['bin', 'example'].includes(kindOfTarget(target)))
  const chosenRoot = options.root ?? session.reader.env('CARGO_INSTALL_ROOT') ?? configuredRoot(session, config)
  const source = shownSourceOf(unit.pkg)
  return {
    title: `${unit.pkg.id} v${unit.pkg.version}${source === undefined ? '' : ` (${source})`}`,
    id: `${unit.pkg.id} ${unit.pkg.version} (${sourceOf(root, unit, options)})`,
    root: chosenRoot === undefined ? config.home : resolve(session.cwd, chosenRoot),
    allPrograms: programs.map(({ name }) => name + suffix),
    details: {
      version_req: options.version?.replace(/^\d+\.\d+\.\d+/, '=$&') ?? null,
      bins: targets.map((it) => it.unit.name + suffix).sort(),
      features: unique(namedFeatures(options)).sort(),
      all_features: options.allFeatures ?? false,
      no_default_features: options.noDefaultFeatures ?? false,
      profile: profileName(options, 'install'),
      target: unit.platform.triple,
      rustc,
    },
  }
}

/** Cargo's `install.root`. A value without a slash is relative to the current directory, which a newer Cargo warns of. */
function configuredRoot({ emit }: Session, config: CargoConfig): string | undefined {
  const root = textOf(config.get('install', 'root'))
  if (root !== undefined && !isAbsolute(root) && config.version.minor >= SINCE.installRootWarning) {
    const message = `\`install.root\` in ${config.originOf('install', 'root')} has no slash, which is deprecated; \`${root}/\` would start beside that configuration`
    emit({ type: 'warning', message })
  }
  return root
}

function manifestsIn({ reader }: Session, dir: string): number {
  return listTree(reader.bystander(), dir, undefined).filter((name) => basename(name) === MANIFEST).length
}

function sourceOf({ origin, registry }: Located, { pkg }: CompileUnit, options: InstallOptions): string {
  if (origin.type === 'local') return `path+${pathToFileURL(pkg.dir).href}`
  if (origin.type !== 'git') {
    if (registry?.includes('+')) return registry
    throw unsupported('a crate whose registry it cannot name')
  }
  const refs = (['branch', 'tag', 'rev'] as const).flatMap((key) =>
    options[key] === undefined ? [] : `?${key}=${encodeURIComponent(options[key])}`,
  )
  return `git+${options.git}${refs.join('')}#${origin.commit}`
}

/** Refuses to replace another package's programs. A fetched package that is installed in just this way is left as it is. */
async function isNeeded(
  session: Session,
  { id, title, root, details }: Installation,
  options: InstallOptions,
): Promise<boolean> {
  const records = await CargoRecords.read(session, root)
  const present = details.bins.filter((name) => session.reader.bystander().fileType(join(root, 'bin', name)) !== 'none')
  if (options.force) return true
  const foreign = present.find((name) => options.noTrack || records.ownerOf(name)?.split(' ')[0] !== id.split(' ')[0])
  if (foreign !== undefined)
    throw new TpkgError('file-conflict', `\`${join(root, 'bin', foreign)}\` is there already`, {
      hint: 'pass --force to replace it',
    })
  if (options.path !== undefined || present.length < details.bins.length || !records.has(id, details)) return true
  session.emit({
    type: 'status',
    verb: 'Ignored',
    subject: `package \`${title}\` is already installed, use --force to override`,
  })
  return false
}

async function putInPlace(
  scheduler: Scheduler,
  targets: Target[],
  { id, title, root, details, allPrograms }: Installation,
  options: InstallOptions,
): Promise<void> {
  const { session } = scheduler.buildContext
  const dir = join(root, 'bin')
  /** By the package that had them, the programs that are replaced. New ones are under the empty name. */
  const owners = new Map<string, string[]>()
  await withLock(
    join(session.cache.dir, Bucket.Locks, `cargo-install-${shortHash(root)}`),
    session,
    `the installs in ${root}`,
    async () => {
      const records = await CargoRecords.read(session, root)
      for (const { unit } of targets) {
        const source = programFile(await scheduler.resultOf(unit))
        if (!source) continue
        const path = join(dir, publicName(unit, source.file.name, unit.name) ?? unit.name)
        const isThere = session.reader.bystander().fileType(path) !== 'none'
        const owner = isThere ? titleOfRecord(records.ownerOf(basename(path))) : ''
        remembered(owners, owner, () => []).push(basename(path))
        session.emit({ type: 'status', verb: isThere ? 'Replacing' : 'Installing', subject: path })
        await restoreFile(session, filledForInstall(unit, source), path)
      }
      const gone = options.noTrack ? [] : records.add(id, details, allPrograms)
      for (const name of gone.filter(isConfined)) rmSync(join(dir, name), { force: true })
    },
  )
  for (const [owner, names] of [...owners].sort()) {
    const what = `package \`${owner && `${owner}\` with \``}${title}\``
    const subject = `${what} (executable${names.length > 1 ? 's' : ''} ${quoted(names.sort())})`
    session.emit({ type: 'status', verb: owner ? 'Replaced' : 'Installed', subject })
  }
  if (!(session.reader.env('PATH') ?? '').split(delimiter).includes(dir))
    session.emit({
      type: 'warning',
      message: `be sure to add \`${dir}\` to your PATH to be able to run the installed binaries`,
    })
}

/** How Cargo's status lines name the package that has this ID in its records. */
function titleOfRecord(id = ''): string {
  const [, name, version, kind, url = ''] = /^(\S+) (\S+) \((\w+)\+(.*)\)$/.exec(id) ?? []
  if (name === undefined) return 'unknown'
  const source = kind === 'path' ? fileURLToPath(url) : kind === 'git' && url.replace(/(#\w{8})\w*$/, '$1')
  return `${name} v${version}${source ? ` (${redact(source)})` : ''}`
}
