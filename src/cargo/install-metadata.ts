/**
 * Resolves packages for installing. `cargo metadata` on the real workspace would download dev-dependencies, and might
 * write a lock file into sources that are not the user's. So Cargo is given stand-ins: private manifests with the same
 * names, features, patches and other dependencies, beside a copy of the real lock.
 */
import { dirname, join, resolve } from 'node:path'
import { TpkgError } from '../system/errors'
import { displayPath } from '../system/paths'
import { isTable, readToml, tableAt, type Table } from '../system/toml'
import { memoise } from '../workcache/work'
import { MANIFEST } from '../workspace/shape'
import { ANY_RUST_VERSION, cargoInputs, type Cargo } from './client'
import { condense, rawMetadata, type RawDependency } from './metadata'
import { watchManifests } from './metadata-inputs'
import { aliasOf, packageIn, type CargoPackage, type Metadata } from './model'
import { inStandInWorkspace, newlyLocked, parseLockedCrates } from './stand-in'

const LATEST_VERSIONS = `--config=${ANY_RUST_VERSION}`
const SECTIONS = { normal: 'dependencies', build: 'build-dependencies' }

/** `outline` is the workspace without its dependencies; `args` go to `cargo metadata`. */
export async function installMetadata(cargo: Cargo, outline: Metadata, id: string, args: string[]): Promise<Metadata> {
  const { session } = cargo
  const pkg = packageIn(outline, id)
  const root = (await readToml(session, join(outline.root, MANIFEST))) ?? {}
  const lockFile = join(outline.root, 'Cargo.lock')
  const lock = cargo.network.ignoreLock ? undefined : session.observer.text(lockFile)
  // What is installed is built by this compiler, so the package's own `rust-version` holds no dependency back.
  args = [...args, LATEST_VERSIONS]
  const manifest = {
    ...standIn(pkg),
    workspace: { resolver: String(outline.resolver) },
    ...overrides(root, outline.root),
  }
  const declared = {
    probe: 'install',
    manifest: JSON.stringify(manifest),
    lock: lock ?? '',
    args,
    ...cargoInputs(cargo),
  }

  const { metadata, keptLock } = await memoise(session, declared, (recorder) =>
    inStandInWorkspace(cargo, { '.': manifest }, lock, async (path) => {
      const raw = await rawMetadata(cargo, `\`${pkg.name}\` ${pkg.version}`, path, args, true)
      const others = raw.packages.filter(({ manifest_path }) => manifest_path !== path)
      await watchManifests(cargo, recorder, { ...raw, packages: others }, dirname(path))
      const keptLock = (await newlyLocked(recorder, path, await parseLockedCrates(lock ?? ''))).length === 0
      return { metadata: await condense(session, raw, path), keptLock }
    }),
  )
  if (cargo.network.locked && !keptLock) {
    const problem = lock === undefined ? 'is missing' : 'is out of date'
    throw new TpkgError(
      'locked',
      `\`${displayPath(session, lockFile)}\` ${problem}, and --locked forbids resolving anew`,
    )
  }

  const { [metadata.current ?? '']: resolved, ...rest } = metadata.packages
  const real = { ...pkg, dependencies: resolved?.dependencies ?? [], mergedFeatures: resolved?.mergedFeatures }
  return { ...outline, packages: { ...rest, [id]: real }, defaultMembers: [id], current: id }
}

function standIn(pkg: CargoPackage): Table {
  const kept = (pkg.dependencies as RawDependency[]).filter(({ kind }) => kind !== 'dev')
  const manifest: Table = {}
  for (const dependency of kept) {
    const path = [
      ...(dependency.target ? ['target', dependency.target] : []),
      SECTIONS[dependency.kind === 'build' ? 'build' : 'normal'],
    ]
    const section = path.reduce((table, key) => (table[key] ??= {}) as Table, manifest)
    section[aliasOf(dependency)] = specOf(dependency)
  }
  const aliases = new Set(kept.map(aliasOf))
  const survives = (value: string): boolean => !value.includes('/') || aliases.has(value.replace(/\??\/.*/, ''))
  // The features that optional dependencies imply are listed too; Cargo must be left to imply them again.
  const stated = Object.entries(pkg.features).filter(
    ([name, values]) => values.join() !== `dep:${name}` || isHidden(pkg, name),
  )
  const features = Object.fromEntries(stated.map(([name, values]) => [name, values.filter(survives)]))
  const rustVersion = pkg.about.rust_version ? { 'rust-version': pkg.about.rust_version } : {}
  return { package: { name: pkg.name, version: pkg.version, ...rustVersion }, features, ...manifest }
}

/** Whether another feature names the dependency with `dep:`, which stops Cargo from implying a feature for it. */
function isHidden(pkg: CargoPackage, name: string): boolean {
  return Object.entries(pkg.features).some(([other, values]) => other !== name && values.includes(`dep:${name}`))
}

function specOf({
  name,
  rename,
  req,
  source,
  registry,
  path,
  optional,
  uses_default_features,
  features,
}: RawDependency): Table {
  const spec: Table = { optional, 'default-features': uses_default_features, features }
  if (rename) spec.package = name
  if (req !== '*' || !(path || source?.startsWith('git+'))) spec.version = req
  if (path) return { ...spec, path }
  if (!source?.startsWith('git+')) return registry ? { ...spec, 'registry-index': registry } : spec
  const [git, query] = source.slice('git+'.length).replace(/#.*/, '').split('?')
  return { ...spec, git, ...Object.fromEntries(new URLSearchParams(query)) }
}

/** `[patch]` and `[replace]`, with their paths made absolute. */
function overrides(root: Table, dir: string): Table {
  const anchored = (table: Table): Table =>
    Object.fromEntries(
      Object.entries(table).map(([key, value]) => {
        if (isTable(value)) return [key, anchored(value)]
        return [key, key === 'path' && typeof value === 'string' ? resolve(dir, value) : value]
      }),
    )
  return Object.fromEntries(
    ['patch', 'replace'].filter((key) => root[key]).map((key) => [key, anchored(tableAt(root, key))]),
  )
}
