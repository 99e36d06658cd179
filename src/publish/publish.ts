/** Has Cargo pack, build and send crates. A plain package is laid out for it in the cache, so nothing is left in the sources. */
import { writeFileSync } from 'node:fs'
import { copy } from 'fs-extra'
import { TpkgError, withHint } from '../base/errors'
import { quoted } from '../base/text'
import { runCargo, toggles, type Cargo } from '../cargo/client'
import { namedFeatures } from '../cargo/features'
import { CARGO_LOCK, crateKey, lockPreferring, withLockIn } from '../cargo/lock-file'
import { ancestors, isWithin } from '../files/paths'
import { makeDir } from '../files/write'
import { formatToml, textOf, type Table } from '../inputs/toml'
import { dirname, join, relative } from '../os/path'
import type { Located } from '../packages/located'
import { outlineOf, selectedIn } from '../plan/cargo/front-end'
import type { Project } from '../plan/project'
import { MANIFEST } from '../workspace/shape'
import { describeCrate, type CrateToPublish } from './crate'
import { releaseFault } from './release'

export interface PublishChoices {
  /** Pack and build it, and send nothing. */
  dryRun?: boolean
  /** Send files that differ from the tag, or for a Cargo package from the last commit. */
  allowDirty?: boolean
  /** Do not build what was packed. */
  noVerify?: boolean
}

export interface PublishedCrate {
  name: string
  version: string
  /** The sources that were packed, for a plain package. */
  files: string[] | null
}

export async function publishCargo(
  project: Project,
  root: Located,
  choices: PublishChoices,
): Promise<PublishedCrate[]> {
  const { registry, workspace, exclude = [], allFeatures, noDefaultFeatures, locked } = project.options
  const selected = selectedIn(project, root, await outlineOf(project, root))
  const members = root.member ? [root.member] : (project.options.package ?? [])
  const args = [
    ...['publish', '--manifest-path', join(root.dir, MANIFEST)],
    ...toggles({ ...choices, workspace, allFeatures, noDefaultFeatures, locked }),
    ...members.map((it) => `--package=${it}`),
    ...exclude.map((it) => `--exclude=${it}`),
    ...namedFeatures(project.options).map((it) => `--features=${it}`),
    ...(registry ? [`--registry=${registry}`] : []),
  ]
  // Cargo passes over the members that may not be published, so its own words say which it took.
  const packed: PublishedCrate[] = []
  const cargo = await project.cargo()
  const emit: Cargo['session']['emit'] = (event) => {
    const isPacked = event.type === 'status' && event.verb === 'Packaging'
    const pkg = isPacked && selected.find(({ name }) => event.subject.startsWith(`${name} `))
    if (pkg) packed.push({ name: pkg.name, version: pkg.version, files: null })
    cargo.session.emit(event)
  }
  const names = quoted(selected.map(({ name }) => name))
  await runCargo(
    { ...cargo, session: { ...cargo.session, emit } },
    names,
    [...args, '--config=term.quiet=false'],
    'everything',
    'publish',
  )
  return packed
}

export async function publishPlain(
  project: Project,
  roots: Located[],
  choices: PublishChoices,
): Promise<PublishedCrate[]> {
  const { session } = project
  const cargo = await project.cargo()
  const registry = project.registry ?? textOf(cargo.config.get('registry', 'default'))
  const crates: CrateToPublish[] = []
  for (const pkg of roots)
    crates.push(await describeCrate(project, pkg, roots, registry === 'crates-io' ? undefined : registry))
  await requirePublishable(project, crates, choices)

  const top = await layOut(project, crates)
  const args = [
    // Packing alone asks nothing of the registry's API, and so works offline.
    ...[choices.dryRun ? 'package' : 'publish', '--manifest-path', join(top, MANIFEST), '--allow-dirty'],
    ...['--target-dir', session.cache.scratch.next()],
    ...toggles({ noVerify: choices.noVerify, workspace: crates.length > 1 }),
    ...(registry && (!choices.dryRun || crates.length > 1) ? [`--registry=${registry}`] : []),
  ]
  const emit: Cargo['session']['emit'] = (event) => {
    // What this warning says of a manifest has been said of the sources.
    if (event.type === 'warning' && event.message.startsWith('manifest has no ')) return
    session.emit(event.type === 'status' ? { ...event, subject: event.subject.replace(/ \(\/.*\)$/, '') } : event)
  }
  const own = { ...withLockIn(cargo, top), session: { ...session, emit } }
  await runCargo(own, quoted(roots.map(({ id }) => id)), args, 'everything', 'publish').catch((error: unknown) => {
    const lacksOne =
      error instanceof TpkgError && /no matching package|failed to select a version/.test(error.details.join())
    throw lacksOne
      ? withHint(error, 'a package of yours that it imports must be published first, or be named with it')
      : error
  })
  return crates.map(({ name, version, files }) => ({ name, version, files }))
}

async function requirePublishable(
  project: Project,
  crates: CrateToPublish[],
  { dryRun, allowDirty }: PublishChoices,
): Promise<void> {
  const warn = (message: string): void => project.session.emit({ type: 'warning', message })
  const unfit = crates.filter(({ obstacles }) => obstacles.length > 0)
  if (unfit.length > 0)
    throw new TpkgError('unsupported', `a registry cannot take ${quoted(unfit.map(({ pkg }) => pkg.id))}`, {
      details: unfit.flatMap(({ obstacles }) => obstacles),
      hint: 'a published crate can import only crates of a registry; others can also import it from git as it is',
    })
  for (const { pkg, files, warnings } of crates) {
    const fault = await releaseFault(project, pkg, files)
    if (fault && !(fault.isDirty && allowDirty)) {
      if (!dryRun) throw new TpkgError('version-not-found', fault.message, { hint: fault.hint })
      warn(`${fault.message}; before publishing, ${fault.hint}`)
    }
    for (const message of warnings) warn(`\`${pkg.id}\`: ${message}`)
  }
}

/** Writes the crates as one Cargo workspace, in which each is where it is beside the others. Returns its top. */
async function layOut({ session }: Project, crates: CrateToPublish[]): Promise<string> {
  const top = session.cache.scratch.next()
  const dirs = crates.map(({ pkg }) => pkg.dir)
  const base = ancestors(dirs[0] ?? '/').find((at) => dirs.every((dir) => isWithin(dir, at))) ?? '/'
  const manifests = new Map<string, Table>()
  for (const { pkg, files, manifest } of crates) {
    const dir = relative(base, pkg.dir)
    for (const file of files) await copy(join(pkg.dir, file), join(top, dir, file), { dereference: true })
    manifests.set(dir, manifest)
  }
  manifests.set('', {
    ...manifests.get(''),
    workspace: { resolver: '3', members: [...manifests.keys()].filter(Boolean) },
  })
  for (const [dir, manifest] of manifests) {
    const path = join(top, dir, MANIFEST)
    makeDir(dirname(path))
    writeFileSync(path, await formatToml(manifest))
  }
  const locked = new Map(crates.flatMap((it) => it.locked).map((crate) => [crateKey(crate), crate]))
  const lock = await lockPreferring([...locked.values()])
  if (lock) writeFileSync(join(top, CARGO_LOCK), lock)
  return top
}
