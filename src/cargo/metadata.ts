/** Calls `cargo metadata`, as cached work, and keeps what planning needs. */
import { dirname, join } from 'node:path'
import { TpkgError } from '../system/errors'
import { displayPath } from '../system/paths'
import { isTable, isText, isTexts, listOf, parseJson, shaped } from '../system/shapes'
import { unique } from '../system/text'
import { readToml, tableAt, type Table } from '../system/toml'
import type { Session } from '../workcache/cache'
import { memoise } from '../workcache/work'
import { cargoWorkspaceRoot, MANIFEST } from '../workspace/shape'
import { cargoInputs, runCargo, type Cargo } from './client'
import { lintFlags, resolverOf, targetSettings } from './manifest'
import { manifestWarnings } from './manifest-warnings'
import { watchManifests, watchWritten } from './metadata-inputs'
import { crateNameOf, targetsOf, type CargoDependency, type CargoPackage, type Metadata } from './model'
import type { Platforms } from './platforms'
import { lockedBeside } from './stand-in'

export interface RawDependency extends CargoDependency {
  req: string
  source: string | null
  registry: string | null
}

export interface RawPackage extends CargoPackage, Record<(typeof ABOUT)[number], string | null> {
  dependencies: RawDependency[]
  authors: string[]
}

interface RawNode {
  id: string
  features: string[]
  deps: { name: string; pkg: string; dep_kinds: Pick<CargoDependency, 'kind' | 'target'>[] }[]
}

export interface RawMetadata {
  packages: RawPackage[]
  workspace_members: string[]
  workspace_default_members: string[]
  workspace_root: string
  resolve: { nodes: RawNode[] } | null
}

const isRawMetadata = shaped<RawMetadata>({
  packages: listOf(
    shaped<RawPackage>({
      id: isText,
      name: isText,
      version: isText,
      manifest_path: isText,
      features: isTable,
      dependencies: listOf(shaped({ name: isText, features: isTexts })),
      targets: listOf(shaped({ name: isText, kind: isTexts, crate_types: isTexts, src_path: isText })),
    }),
  ),
  workspace_members: isTexts,
  workspace_default_members: isTexts,
  workspace_root: isText,
})

export const ABOUT = [
  'description',
  'homepage',
  'repository',
  'license',
  'license_file',
  'readme',
  'rust_version',
] as const

export function platformFilter({ host, requested }: Platforms): string[] {
  return unique([host.triple, ...requested.map(({ target, triple }) => target ?? triple)]).map(
    (triple) => `--filter-platform=${triple}`,
  )
}

/** A workspace as it stands, with its own `Cargo.lock`. `args` go to `cargo metadata`. */
export function workspaceMetadata(cargo: Cargo, dir: string, args: string[]): Promise<Metadata> {
  const { session } = cargo
  const manifest = join(dir, MANIFEST)
  return memoise(session, { probe: 'metadata', manifest, args, ...cargoInputs(cargo) }, async (recorder) => {
    const locked = cargo.network.locked && !args.includes('--no-deps') ? ['--locked'] : []
    const subject = `\`${displayPath(session, manifest)}\``
    const raw = await rawMetadata(cargo, subject, manifest, [...args, ...locked])
    await watchManifests(cargo, recorder, raw, dir)
    if (raw.resolve) watchWritten(session, recorder, join(raw.workspace_root, 'Cargo.lock'))
    const warnings = await manifestWarnings(cargo, recorder, manifest, raw, args)
    return { ...(await condense(session, raw, manifest)), warnings }
  })
}

export async function rawMetadata(
  cargo: Cargo,
  subject: string,
  manifest: string,
  args: string[],
  quiet = false,
): Promise<RawMetadata> {
  const all = ['metadata', '--format-version=1', '--manifest-path', manifest, ...args]
  const raw = parseJson(await runCargo(cargo, subject, all, quiet), isRawMetadata)
  if (!raw) throw new TpkgError('cargo-failed', `cannot read what \`cargo metadata\` says of ${subject}`)
  return raw
}

export async function condense(session: Session, raw: RawMetadata, manifest: string): Promise<Metadata> {
  const manifestAt = async (dir: string): Promise<Table> => (await readToml(session, join(dir, MANIFEST))) ?? {}
  const root = await manifestAt(raw.workspace_root)
  const nodes = new Map(raw.resolve?.nodes.map((node) => [node.id, node]))
  const byId = new Map(raw.packages.map((pkg) => [pkg.id, pkg]))
  const locked = raw.resolve ? await lockedBeside(join(raw.workspace_root, MANIFEST)) : []
  const packages: Metadata['packages'] = {}
  for (const pkg of raw.packages) {
    // The lints of other packages are capped, and their tests never built, so their manifests need no second reading.
    const dir = dirname(pkg.manifest_path)
    const own = pkg.source === null ? await manifestAt(dir) : {}
    const inherits = tableAt(own, 'lints').workspace && !raw.workspace_members.includes(pkg.id)
    const node = nodes.get(pkg.id)
    const { id, name, version, source, manifest_path, features, links, default_run } = pkg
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
      checksum: locked.find((it) => it.name === name && it.version === version && it.source === source)?.checksum,
      targets: pkg.targets
        .filter(({ kind }) => source === null || !['test', 'bench', 'example'].includes(kind[0] ?? ''))
        .map((target) => ({ ...target, ...targetSettings(own, target) })),
      dependencies: pkg.dependencies
        .filter(({ kind }) => source === null || kind !== 'dev')
        .map((dependency) => ({ ...dependency, resolved: resolvedTo(dependency, node, byId) })),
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
    profiles: tableAt(root, 'profile'),
  }
}

/** The edge of the resolved graph that a declared dependency became. */
function resolvedTo(
  dependency: CargoDependency,
  node: RawNode | undefined,
  byId: Map<string, RawPackage>,
): string | undefined {
  return node?.deps.find((edge) => {
    const pkg = byId.get(edge.pkg)
    return (
      pkg?.name === dependency.name &&
      edge.name === crateNameOf(dependency.rename ?? targetsOf(pkg, 'lib')[0]?.name ?? '') &&
      edge.dep_kinds.some(({ kind, target }) => kind === dependency.kind && target === dependency.target)
    )
  })?.pkg
}
