/** `tpkg cargo install`, which puts programs in Cargo's `bin/` and enters them in Cargo's records. */
import { fileURLToPath, pathToFileURL } from 'node:url'
import { isBuildFailure, redact, refused, TpkgError, unsupported, withFacts, withoutCredentials } from '../base/errors'
import type { TpkgEvent } from '../base/events'
import { HeldEvents } from '../base/held-events'
import { remembered } from '../base/memo'
import { compareText, quoted, unique } from '../base/text'
import type { Cargo } from '../cargo/client'
import type { CargoConfig } from '../cargo/config'
import { namedFeatures } from '../cargo/features'
import { CARGO_LOCK } from '../cargo/lock-file'
import { kindOfTarget } from '../cargo/model'
import { registryNameOf } from '../cargo/registry-name'
import { SINCE } from '../cargo/settings/table'
import { programFile } from '../execute/artifacts'
import type { Scheduler } from '../execute/schedule/scheduler'
import { filledForInstall } from '../execute/source-paths/fill'
import { shortHash } from '../files/hash'
import { withLock } from '../files/lock'
import { staysBelow } from '../files/paths'
import { textOf } from '../inputs/toml'
import { CargoRecords, type CargoInstall } from '../install/cargo-records'
import { os } from '../os'
import { basename, isAbsolute, join, resolve } from '../os/path'
import { isFetched, type Located } from '../packages/located'
import { outlineOf } from '../plan/cargo/front-end'
import { withRemarks } from '../plan/checks/wording'
import type { Target } from '../plan/identity'
import type { Planner } from '../plan/planner'
import { profileName, type Project } from '../plan/project'
import { runProbe } from '../process/probe'
import { programSuffix } from '../toolchain/platform'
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
  cargo: Cargo
  /** The package as Cargo's records name it. */
  id: string
  /** The package as Cargo's status lines name it. */
  title: string
  root: string
  details: CargoInstall
  /** Every program that the package has, installed or not. */
  allPrograms: string[]
}

/** Installs one package. `binDir` is where its programs now are. */
export async function installAsCargo(
  session: Session,
  options: InstallOptions,
): Promise<BuildResult & { binDir?: string }> {
  let installation: Installation | undefined
  // Cargo names the package before it resolves, while tpkg needs the plan to know whether there is anything to install.
  const held = new HeldEvents(session.emit)
  let isPlanning = false
  const emit = (event: TpkgEvent): void => {
    if (event.type === 'status' && event.verb === 'Fetching')
      event = { ...event, verb: 'Updating', subject: `git repository \`${redact(options.git ?? event.subject)}\`` }
    if (isPlanning) held.hold(event)
    else session.emit(event)
  }
  const plan = async (planner: Planner, [root]: Located[], project: Project): Promise<Target[]> => {
    isPlanning = true
    const targets = (await planner.targets().finally(() => (isPlanning = false))).filter(({ unit }) => isProgram(unit))
    installation = await describe(project, targets, options)
    if (!options.ignoreLock && root && isFetched(root) && !session.reader.isFile(join(root.anchor, CARGO_LOCK)))
      session.emit({ type: 'warning', message: `no Cargo.lock file published in ${installation.title}` })
    if (!(await isNeeded(session, installation, options))) return []
    session.emit({ type: 'status', verb: 'Installing', subject: installation.title })
    held.release()
    return targets
  }
  try {
    const request = { intent: 'install', plan, silent: true } as const
    const { result } = await runBuild({ ...session, emit }, options, request, async ({ targets, scheduler, log }) => {
      if (!installation || targets.length === 0) return
      log.summarise()
      await putInPlace(scheduler, targets, installation, options)
    })
    return { ...result, binDir: installation && join(installation.root, 'bin') }
  } catch (error) {
    if (!installation || !isBuildFailure(error)) throw error
    const targetDir = options.targetDir && resolve(session.cwd, options.targetDir)
    throw withFacts(error as TpkgError, { failedInstall: { title: installation.title, targetDir } })
  } finally {
    held.take()
  }
}

async function describe(project: Project, targets: Target[], options: InstallOptions): Promise<Installation> {
  const { session } = project
  const [first] = targets
  if (!first) throw refused('a package that has no program to install')
  if (
    first.root.kind !== 'cargo' ||
    targets.some(({ unit }) => unit.pkg !== first.unit.pkg || unit.platform !== first.unit.platform)
  ) {
    throw unsupported('an install that is not the programs of one Cargo package')
  }
  const { unit, root } = first
  const cargo = await project.cargo()
  const { toolchain, config } = cargo
  const outline = await outlineOf(project, root)
  if (options.path !== undefined && outline.current !== unit.pkg.spec)
    throw refused('an install from a virtual manifest')
  // Cargo searches a whole repository, and refuses to choose if several of its packages have programs.
  if (options.git !== undefined && !options.package && manifestsIn(session, root.anchor) > 1)
    throw unsupported('a repository of several packages unless one is named')

  const { stdout: rustc } = await runProbe(session, {
    program: toolchain.rustc,
    args: ['-vV'],
    cwd: session.cwd,
    env: toolchain.env,
  })
  const programs = Object.values(outline.packages)
    .flatMap(({ name, targets }) => (name === unit.pkg.id ? targets : []))
    .filter((target) => ['bin', 'example'].includes(kindOfTarget(target)))
  const chosenRoot = options.root ?? session.reader.env('CARGO_INSTALL_ROOT') ?? configuredRoot(session, config)
  const id = `${unit.pkg.id} ${unit.pkg.version} (${sourceOf(root, unit, options)})`
  return {
    cargo,
    id,
    title: titleOfRecord(cargo, id),
    root: chosenRoot === undefined ? config.home : resolve(session.cwd, chosenRoot),
    allPrograms: programs.map(({ name }) => name + programSuffix(unit.platform)),
    details: {
      version_req: options.version?.replace(/^\d+\.\d+\.\d+/, '=$&') ?? null,
      bins: targets.map((it) => it.unit.name + programSuffix(unit.platform)).sort(),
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
    const origin = config.originOf('install', 'root').replaceAll('`', '')
    const message = withRemarks(
      `the \`install.root\` value \`${root}\` defined in ${origin} without a trailing slash is deprecated`,
      'note: a future version of Cargo will treat it as relative to the configuration directory',
      `help: add a trailing slash (\`${root}/\`) to adopt the correct behavior and silence this warning`,
      'note: see more at https://doc.rust-lang.org/cargo/reference/config.html#config-relative-paths',
    )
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
  { cargo, id, title, root, details, allPrograms }: Installation,
  options: InstallOptions,
): Promise<void> {
  const { session } = scheduler.buildContext
  const say = (verb: string, subject: string): void => session.emit({ type: 'status', verb, subject })
  const dir = join(root, 'bin')
  /** By the package that had them, the programs that are replaced. New ones are under the empty name. */
  const owners = new Map<string, string[]>()
  await withLock(
    join(session.cache.dir, Bucket.Locks, `cargo-install-${shortHash(root)}`),
    session,
    `the installs in ${root}`,
    async () => {
      const records = await CargoRecords.read(session, root)
      const programs = []
      for (const { unit } of targets) {
        const source = programFile(await scheduler.resultOf(unit))
        if (!source) continue
        const path = join(dir, publicName(unit, source.file.name, unit.name) ?? unit.name)
        programs.push({
          source: filledForInstall(unit, source),
          path,
          isThere: session.reader.bystander().fileType(path) !== 'none',
        })
      }
      programs.sort((a, b) => Number(a.isThere) - Number(b.isThere) || compareText(a.path, b.path))
      for (const { source, path, isThere } of programs) {
        const owner = isThere ? titleOfRecord(cargo, records.ownerOf(basename(path))) : ''
        remembered(owners, owner, () => []).push(basename(path))
        say(isThere ? 'Replacing' : 'Installing', path)
        await restoreFile(session, source, path)
      }
      for (const [name, owner] of options.noTrack ? [] : records.add(id, details, allPrograms)) {
        if (!staysBelow(name)) continue
        say('Removing', `executable \`${join(dir, name)}\` from previous version ${titleOfRecord(cargo, owner)}`)
        os.removeFile(join(dir, name))
      }
    },
  )
  for (const [owner, names] of [...owners].sort()) {
    const what = `package \`${owner && `${owner}\` with \``}${title}\``
    say(owner ? 'Replaced' : 'Installed', `${what} (executable${names.length > 1 ? 's' : ''} ${quoted(names)})`)
  }
}

/** How Cargo's status lines name the package that has this ID in its records. */
function titleOfRecord(cargo: Cargo, id = ''): string {
  const [, name, version, kind, url = ''] = /^(\S+) (\S+) \((\w+)\+(.*)\)$/.exec(id) ?? []
  if (name === undefined) return 'unknown'
  const registry = registryNameOf(cargo, `${kind}+${url}`)
  const source =
    kind === 'path'
      ? fileURLToPath(url)
      : kind === 'git'
        ? url.replace(/(#\w{8})\w*$/, '$1')
        : registry && `registry \`${registry}\``
  return `${name} v${version}${source ? ` (${withoutCredentials(source)})` : ''}`
}
