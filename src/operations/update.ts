import { TpkgError } from '../base/errors'
import { didYouMean, unique } from '../base/text'
import { runCargo } from '../cargo/client'
import { writtenLock } from '../cargo/lock-file'
import { displayPath } from '../files/paths'
import type { Context } from '../inputs/context'
import { findAll, workspacesFor } from '../install/lookup'
import { join } from '../os/path'
import { parseId } from '../packages/id'
import { isFetched, type Located } from '../packages/located'
import { lockedUrl, noPins, type Pins } from '../packages/lock'
import { findRoots } from '../packages/roots'
import { configDirFor } from '../packages/source-flags'
import { buildAndInstall, runBuild } from '../pipeline/build'
import { noticingNewCode, type BuildCode } from '../pipeline/build-code'
import type { PackageOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import { findUpgrades } from '../pipeline/upgrades'
import { outlineOf } from '../plan/cargo/front-end'
import { openLock } from '../plan/plain/root-lock'
import { openProject, type PlanOptions, type Project } from '../plan/project'
import type { Session } from '../workcache/cache'
import { choicesOf, installedIn, shortName } from '../workspace/records'
import { MANIFEST } from '../workspace/shape'

export interface UpdateOptions
  extends PackageOptions, Pick<PlanOptions, 'offline' | 'rustPathHack' | 'manifestPath' | 'config' | 'confine'> {
  /** The same as `packages`, as Cargo spells it. */
  package?: string[]
  /** Upgrade the programs in `~/.rust` instead: the named ones, or all. */
  global?: boolean
}

export interface UpdateResult {
  /** `from` and `to` are versions, commits or checksums; `null` where a dependency is new or gone. */
  changes: { package: string; dependency: string; from: string | null; to: string | null }[]
  /** The packages that now run code at build time and did not before, if there are any. */
  newBuildCode?: BuildCode[]
}

/** An ID is a local package, whose whole lock moves, or else a dependency in the current package's lock. */
export function update(context: Context, options: UpdateOptions): Promise<UpdateResult> {
  return withCache(context, options, async (session) => {
    if (options.global) return upgradeTools(session, options)
    const project = await openProject(session, { ...options, package: undefined })
    const local: string[] = []
    const dependencies: string[] = []
    for (const text of [...(options.packages ?? []), ...(options.package ?? [])]) {
      const id = parseId(text)
      const name =
        id.form === 'crate'
          ? `crate:${id.name}`
          : id.form === 'archive'
            ? lockedUrl(id.location)
            : 'id' in id
              ? id.id
              : undefined
      const isLocal =
        name === undefined || ('id' in id && (await project.locator.byId(name, id.version)).found.length > 0)
      if (isLocal) local.push(text)
      else dependencies.push(name)
    }
    const changes: UpdateResult['changes'] = []
    const known: string[] = []
    const here = (await findRoots(project, local)).filter((root) => !isFetched(root))
    const roots = local.length === 0 && dependencies.length > 0 ? await holdersOf(project, here, dependencies) : here
    const { offline, rustPathHack, config, confine } = options
    const survey = { offline, rustPathHack, config, confine, packages: roots.map((root) => root.file ?? root.dir) }
    const updateAll = async (): Promise<UpdateResult> => {
      for (const root of roots) {
        const named = dependencies.filter((name) => name !== root.id)
        for (const { before, after } of await (root.kind === 'cargo'
          ? updateCargo(project, root, named)
          : updatePlain(session, root, named, options))) {
          changes.push(...differences(root.id, before, after))
          known.push(root.id, ...pinsOf(before).keys(), ...pinsOf(after).keys())
        }
      }
      return { changes }
    }
    const result = roots.length > 0 ? await noticingNewCode(session, survey, { locked: true }, updateAll) : { changes }
    const unknown = dependencies.find((name) => !known.some((pin) => means(name, pin)))
    if (unknown === undefined) return result
    throw new TpkgError('package-not-found', `\`${unknown}\` is neither a package here nor a locked dependency`, {
      hint: `${didYouMean(
        unknown,
        known.flatMap((it) => [it, shortName(it).replace('crate:', '')]),
      )}\`tpkg tree\` shows the dependencies`,
    })
  })
}

/** The packages of the workspace whose locks hold one of these dependencies. If none does, those that are `here`. */
async function holdersOf(project: Project, here: Located[], names: string[]): Promise<Located[]> {
  const [{ workspace, file } = {}] = here
  if (workspace === undefined || file !== undefined || project.manifestDir !== undefined) return here
  const holders: Located[] = []
  for (const pkg of project.locator.below(workspace, '')) {
    const pins = pkg.kind === 'cargo' ? await cargoPins(project, pkg) : (await openLock(project, pkg)).pins
    if (namesHeld(pins, names).length > 0) holders.push(pkg)
  }
  return holders.length > 0 ? holders : here
}

function namesHeld(pins: Pins, names: string[]): string[] {
  return names.filter((name) => [...pinsOf(pins).keys()].some((pin) => means(name, pin)))
}

async function upgradeTools(session: Session, options: UpdateOptions): Promise<UpdateResult> {
  if (options.offline) throw new TpkgError('usage', '--global looks for newer versions, which --offline forbids')
  const names = [...(options.packages ?? []), ...(options.package ?? [])]
  const workspaces = await workspacesFor(session, { global: true })
  const records =
    names.length > 0
      ? findAll(session, workspaces, names).flatMap((it) => it.records)
      : workspaces.flatMap((it) => installedIn(session, it))
  const { host } = (await (await openProject(session, {})).cargo()).toolchain
  const changes: UpdateResult['changes'] = []
  for (const { record, source, from, to } of await findUpgrades(session, records)) {
    const configFrom = configDirFor(session, source.packages[0] ?? '')
    const target = record.triple === host ? undefined : record.triple
    await buildAndInstall(session, {
      ...choicesOf(record.choices ?? {}),
      ...source,
      config: options.config,
      confine: options.confine,
      configFrom,
      target,
      global: true,
    })
    changes.push({ package: record.id, dependency: record.id, from, to })
  }
  return { changes }
}

function means(name: string, pin: string): boolean {
  const id = pin.replace(/#.*/, '')
  return [id, shortName(id), id.replace(/^crate:/, '')].includes(name) || name.startsWith(`${id}/`)
}

async function updatePlain(
  session: Session,
  root: Located,
  named: string[],
  options: UpdateOptions,
): Promise<{ before: Pins; after: Pins }[]> {
  const keepPin = (pin: string): boolean => named.length > 0 && !named.some((name) => means(name, pin))
  const own = {
    ...options,
    packages: [root.file ?? root.dir],
    package: undefined,
    allTargets: true,
    ignoreChecksums: true,
  }
  const { value } = await runBuild(
    session,
    own,
    { intent: 'build', planOnly: true, silent: true, keepPin },
    ({ planner }) => planner.plain().locks,
  )
  return value
}

async function updateCargo(project: Project, root: Located, named: string[]): Promise<{ before: Pins; after: Pins }[]> {
  const { session } = project
  const cargo = await project.cargo()
  const before = await cargoPins(project, root)
  // Another package of the workspace may hold the rest. If this one holds none, Cargo says so.
  const held = namesHeld(before, named)
  const manifest = join(root.dir, MANIFEST)
  const specs = (held.length > 0 ? held : named).map((name) => shortName(name).replace(/^crate:/, ''))
  await runCargo(
    cargo,
    `\`${displayPath(session, manifest)}\``,
    ['update', '--manifest-path', manifest, ...specs],
    'downloads',
  )
  return [{ before, after: await cargoPins(project, root) }]
}

async function cargoPins(project: Project, root: Located): Promise<Pins> {
  const { crates } = await writtenLock(await project.cargo(), (await outlineOf(project, root)).root)
  return { ...noPins(), crate: crates }
}

function pinsOf({ git, archive, crate }: Pins): Map<string, string> {
  const versions = (name: string): string =>
    crate
      .filter((it) => it.name === name)
      .map(({ version }) => version)
      .sort()
      .join(', ')
  return new Map([
    ...git.map(({ id, ref, commit }): [string, string] => [ref === undefined ? id : `${id}#${ref}`, commit]),
    ...archive.map(({ url, checksum }): [string, string] => [url, checksum]),
    ...crate.map(({ name }): [string, string] => [`crate:${name}`, versions(name)]),
  ])
}

function differences(id: string, before: Pins, after: Pins): UpdateResult['changes'] {
  const [old, now] = [pinsOf(before), pinsOf(after)]
  // A crate from a repository can move without a new version.
  for (const { name, version, source } of before.crate.filter((it) => it.source.startsWith('git+'))) {
    const moved = after.crate.find((it) => it.name === name && it.version === version)?.source ?? source
    if (moved === source || old.get(`crate:${name}`) !== now.get(`crate:${name}`)) continue
    old.set(`crate:${name}`, source.replace(/.*#/, ''))
    now.set(`crate:${name}`, moved.replace(/.*#/, ''))
  }
  return unique([...old.keys(), ...now.keys()])
    .sort()
    .map((dependency) => ({
      package: id,
      dependency,
      from: old.get(dependency) ?? null,
      to: now.get(dependency) ?? null,
    }))
    .filter(({ from, to }) => from !== to)
}
