/** Calls `cargo metadata`, as cached work, and keeps what planning needs. */
import { TpkgError } from '../base/errors'
import { parseJson } from '../base/shapes'
import { displayPath } from '../files/paths'
import { readToml, tableAt, type Table } from '../inputs/toml'
import { dirname, join } from '../os/path'
import type { Recorder } from '../workcache/recorder'
import { memoise } from '../workcache/work'
import { cargoWorkspaceRoot, MANIFEST } from '../workspace/shape'
import { cargoInputs, lockElsewhere, runCargo, type Cargo, type Telling } from './client'
import { placedDependencies } from './edges'
import { crateKey, lockFileOf, parseCargoLock, writtenLock, type LockedCrate } from './lock-file'
import { lintFlags, resolverOf, targetSettings } from './manifest'
import { manifestWarnings } from './manifest-warnings'
import { recordManifests, recordUnlisted, recordWritten } from './metadata-inputs'
import type { Metadata } from './model'
import { ABOUT, isRawMetadata, withOwnPaths, type RawMetadata } from './raw-metadata'
import { inStandInWorkspace, type StandIn, type StandInWorkspace } from './stand-in'

/** The metadata of a real workspace, resolved with its own lock. `args` go to `cargo metadata`. */
export function workspaceMetadata(cargo: Cargo, dir: string, args: string[]): Promise<Metadata> {
  const { session } = cargo
  const manifest = join(dir, MANIFEST)
  const declared = { probe: 'workspace metadata', manifest, args, lock: lockElsewhere(cargo), ...cargoInputs(cargo) }
  return memoise(session, declared, async (recorder) => {
    const locked = cargo.network.locked && !args.includes('--no-deps') ? ['--locked'] : []
    const subject = `\`${displayPath(session, manifest)}\``
    const raw = await rawMetadata(cargo, subject, manifest, [...args, ...locked])
    await recordManifests(cargo, recorder, raw, dir)
    if (raw.resolve) recordWritten(session, recorder, lockFileOf(cargo, raw.workspace_root))
    const warnings = await manifestWarnings(cargo, recorder, manifest, raw, args)
    return { ...(await condense(cargo, recorder, raw, manifest, args)), warnings }
  })
}

export interface StandInAnswer {
  metadata: Metadata
  /** Every version in the lock that Cargo left. */
  locked: LockedCrate[]
  /** The versions among them that were not in the lock that Cargo was given. */
  added: LockedCrate[]
}

/** Asks Cargo about a stand-in. If Cargo had to choose a version, the answer depends on the registry, and is not stored. */
export async function standInMetadata(
  { cargo, root, manifest, lock }: StandIn,
  recorder: Recorder,
  subject: string,
  args: string[],
  telling: Telling = 'downloads',
): Promise<StandInAnswer> {
  const raw = await rawMetadata(cargo, subject, manifest, args, telling)
  const real = raw.packages.filter(({ id }) => !raw.workspace_members.includes(id))
  await recordManifests(cargo, recorder, { ...raw, packages: real }, root)
  const known = new Set((await parseCargoLock(lock ?? '')).crates.map(crateKey))
  const { crates: locked } = await writtenLock(cargo, root)
  const added = locked.filter((crate) => !known.has(crateKey(crate)))
  recorder.unstable ||= added.length > 0
  return { metadata: await condense(cargo, recorder, raw, manifest, args), locked, added }
}

/** `standInMetadata` as cached work, on a workspace that is written only if Cargo has to be asked. */
export function resolveStandIn(
  cargo: Cargo,
  manifests: StandInWorkspace,
  lock: string | undefined,
  subject: string,
  args: string[],
  telling?: Telling,
): Promise<StandInAnswer> {
  const declared = { probe: 'stand-in metadata', manifests: JSON.stringify(manifests), lock: lock ?? '', args }
  return memoise(cargo.session, { ...declared, ...cargoInputs(cargo) }, (recorder) =>
    inStandInWorkspace(cargo, manifests, lock, (standIn) => standInMetadata(standIn, recorder, subject, args, telling)),
  )
}

async function rawMetadata(
  cargo: Cargo,
  subject: string,
  manifest: string,
  args: string[],
  telling?: Telling,
): Promise<RawMetadata> {
  const all = ['metadata', '--format-version=1', '--manifest-path', manifest, ...args]
  const raw = parseJson(await runCargo(cargo, subject, all, telling), isRawMetadata)
  if (!raw) throw new TpkgError('cargo-failed', `cannot read what \`cargo metadata\` says of ${subject}`)
  const reader = cargo.session.reader.bystander()
  return withOwnPaths(raw, (path) => reader.realpath(path))
}

async function condense(
  cargo: Cargo,
  recorder: Recorder,
  raw: RawMetadata,
  manifest: string,
  args: string[],
): Promise<Metadata> {
  const { session } = cargo
  const manifestAt = async (dir: string): Promise<Table> => (await readToml(session, join(dir, MANIFEST))) ?? {}
  const root = await manifestAt(raw.workspace_root)
  const nodes = new Map(raw.resolve?.nodes.map((node) => [node.id, node]))
  const lock = await (raw.resolve ? writtenLock(cargo, raw.workspace_root) : parseCargoLock(''))
  if (raw.resolve) recordUnlisted(cargo, recorder, raw, lock.crates)
  const locked = new Map(lock.crates.map((crate) => [crateKey(crate), crate]))
  const resolution = {
    packages: new Map(raw.packages.map((pkg) => [pkg.id, pkg])),
    members: raw.workspace_members,
    lock,
    requested: args.flatMap((arg) => /^--features=(.*)/.exec(arg)?.[1]?.split(',') ?? []),
  }
  const packages: Metadata['packages'] = {}
  for (const pkg of raw.packages) {
    // Only a path package's manifest is read again. A fetched one's lints are capped, and its tests are never built.
    const dir = dirname(pkg.manifest_path)
    const own = pkg.source === null ? await manifestAt(dir) : {}
    const inherits = tableAt(own, 'lints').workspace && !raw.workspace_members.includes(pkg.id)
    const node = nodes.get(pkg.id)
    const { id, name, version, source, manifest_path, features, links, default_run } = pkg
    const pin = source === null ? undefined : locked.get(crateKey({ name, version, source }))
    // Cargo chooses the version of an unlocked crate anew in each build, so such an answer must not be stored.
    recorder.unstable ||=
      source !== null && !pin && !lock.crates.some((it) => it.name === name && it.version === version)
    packages[id] = {
      id,
      name,
      version,
      source,
      manifest_path,
      features,
      links,
      default_run,
      about: { authors: pkg.authors.join(':'), ...Object.fromEntries(ABOUT.map((key) => [key, pkg[key] ?? ''])) },
      lints: lintFlags(own, inherits ? await manifestAt(await cargoWorkspaceRoot(session, dir)) : root),
      mergedFeatures: node?.features,
      unstable: own['cargo-features'] !== undefined || root['cargo-features'] !== undefined || undefined,
      checksum: pin?.checksum,
      hasDevDependencies: pkg.dependencies.some(({ kind }) => kind === 'dev'),
      targets: pkg.targets
        .filter(({ kind }) => source === null || !['test', 'bench', 'example'].includes(kind[0] ?? ''))
        .map((target) => ({ ...target, ...targetSettings(own, target) })),
      dependencies: (node ? placedDependencies(pkg, node, resolution) : pkg.dependencies).filter(
        ({ kind }) => source === null || kind !== 'dev',
      ),
    }
  }
  return {
    packages,
    members: raw.workspace_members,
    defaultMembers: raw.workspace_default_members,
    current: raw.packages.find((pkg) => pkg.manifest_path === manifest)?.id ?? null,
    root: raw.workspace_root,
    virtual: root.package === undefined,
    resolver: resolverOf(root),
    filtered: args.some((arg) => arg.startsWith('--filter-platform')),
    profiles: tableAt(root, 'profile'),
  }
}
