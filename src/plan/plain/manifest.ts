/** Describes a plain package as a Cargo manifest. */
import { unique } from '../../base/text'
import { crateNameOf } from '../../cargo/model'
import { displayPath } from '../../files/paths'
import { tableAt, tablesIn, type Table } from '../../inputs/toml'
import { join, relative } from '../../os/path'
import { plainCrateName } from '../../packages/catalog'
import { hasOwnMain, inferredCrates, scriptOf, type Crate } from '../../packages/crates'
import type { Located } from '../../packages/located'
import type { Lock } from '../../packages/lock'
import type { CrateScan } from '../../packages/modules'
import { formatCfg, withoutTests } from '../../toolchain/cfg'
import { shortName } from '../../workspace/records'
import { crateFile } from '../../workspace/shape'
import { semverOf } from '../../workspace/versions'
import type { Project } from '../project'
import { guessName, ImportResolver, type Import } from './imports'

export interface Described {
  manifest: Table
  /** The local plain packages that it imports, which need manifests too. */
  imports: Located[]
  /** What a manifest cannot say, each as a sentence. */
  lost: string[]
  /** The sentences among those that concern only its tests, examples and benchmarks. */
  lostInTests: string[]
}

export async function describeAsManifest(project: Project, pkg: Located, lock: Lock): Promise<Described> {
  const { session, sources, locator } = project
  const crates = inferredCrates(session.reader, sources, pkg)
  const scans = crates.map(({ source }) => sources.crate(source))
  const [lead] = scans
  const edition = lead?.edition ?? '2024'
  const described: Described = { manifest: {}, imports: [], lost: [], lostInTests: [] }
  const { manifest, lost } = described

  const { description, license } = lead?.about ?? {}
  const version = semverOf(await locator.versionOf(pkg))
  const discovery = { build: false, autobins: false, autotests: false, autoexamples: false, autobenches: false }
  const hasRivals =
    crates.some((it) => it.asInCargo) ||
    ['build.rs', 'tests', 'examples', 'benches', 'src/bin'].some(
      (name) => session.reader.fileType(join(pkg.dir, name)) !== 'none',
    )
  const programs = crates.filter(({ kind }) => kind === 'bin')
  const defaultRun = programs.length > 1 ? programs.find((it) => !it.asInCargo)?.name : undefined
  manifest.package = {
    name: cargoNameOf(pkg),
    version,
    edition,
    description,
    license,
    'default-run': defaultRun,
    ...(hasRivals ? discovery : {}),
  }
  crates.forEach((crate, i) => addTarget(manifest, pkg, crate, scans[i] as CrateScan, edition))

  const script = scriptOf(session.reader, pkg)
  if (script) lost.push(`the package script \`${displayPath(session, script.source)}\` has to become a \`build.rs\``)
  for (const file of scans.flatMap(({ rewrites }) => Object.keys(rewrites)))
    lost.push(`\`${displayPath(session, file)}\` has syntax that only tpkg reads`)

  const { triple } = (await project.platforms()).target
  const resolver = new ImportResolver(project, () => Promise.resolve(lock), pkg, triple)
  const stated = new Set<string>()
  const declare = async (scan: CrateScan, section: 'dependencies' | 'dev-dependencies'): Promise<void> => {
    const shared = crates[0]?.kind === 'lib' ? (lead?.imports ?? []) : []
    const taken = [plainCrateName(pkg.id), ...shared.map(guessName)]
    for (const found of (await resolver.resolve(scan, [], taken)).found) {
      if (found.guess && found.type === 'plain' && reaches(project, found.pkg, pkg, triple)) continue
      const [name, spec] = (await dependencyOn(project, pkg, found, described)) ?? []
      const cfgs = scan.imports.find((it) => `${displayPath(session, it.file)}:${it.line}` === found.place)?.cfgs ?? []
      const condition = section === 'dependencies' ? withoutTests({ operator: 'all', of: cfgs }) : true
      const path = typeof condition === 'boolean' ? [section] : ['target', `cfg(${formatCfg(condition)})`, section]
      if (
        name === undefined ||
        stated.has(JSON.stringify([name, spec, section === 'dev-dependencies' ? ['dependencies'] : path]))
      )
        continue
      stated.add(JSON.stringify([name, spec, path]))
      const table = path.reduce((at, key) => (at[key] ??= {}) as Table, manifest)
      const features = unique([tableAt(table, name).features ?? [], spec?.features ?? []].flat())
      table[name] = { ...spec, features: features.length > 0 ? features : undefined }
    }
  }
  for (const { source } of crates.filter(({ kind }) => kind === 'lib' || kind === 'bin'))
    await declare(sources.crate(source, 'untested'), 'dependencies')
  const lostAlways = [...lost]
  for (const { kind, source } of crates) {
    if (kind === 'bench' && sources.crate(source).hasTests)
      lost.push(`the \`#[bench]\` in \`${displayPath(session, source)}\` needs a nightly Cargo`)
  }
  for (const [i, scan] of scans.entries())
    await declare(crates[i]?.kind === 'lib' ? sources.withDocTests(scan) : scan, 'dev-dependencies')
  return { ...described, lostInTests: lost.filter((it) => !lostAlways.includes(it)) }
}

/** Whether the library of `from` surely imports `to`, directly or not. A guessed import the other way would be a cycle. */
function reaches({ session, sources, locator }: Project, from: Located, to: Located, triple: string): boolean {
  const found = new Map([[from.dir, from]])
  for (const pkg of found.values()) {
    const source = crateFile(session.reader, pkg.dir, 'lib.rs')
    for (const [name, { guess }] of source ? sources.crate(source, 'untested').names : []) {
      const library = guess ? undefined : locator.library(name, pkg, triple)
      if (library && 'origin' in library && !found.has(library.dir)) found.set(library.dir, library)
    }
  }
  return found.has(to.dir)
}

function cargoNameOf({ id }: Located): string {
  return shortName(id).replace(/[^\p{L}\p{N}_-]/gu, '_')
}

function addTarget(
  manifest: Table,
  pkg: Located,
  { kind, name, source }: Crate,
  scan: CrateScan,
  edition: string,
): void {
  const target: Table = {
    path: relative(pkg.dir, source),
    edition: scan.edition === edition ? undefined : scan.edition,
  }
  if (kind === 'lib') {
    const isMacro = scan.crateTypes.includes('proc-macro')
    manifest.lib = {
      ...target,
      'proc-macro': isMacro || undefined,
      'crate-type': isMacro || scan.crateTypes.length === 0 ? undefined : scan.crateTypes,
    }
  } else if (kind !== 'script') {
    manifest[kind] = [
      ...tablesIn(manifest[kind]),
      { name: name.replaceAll('/', '-'), ...target, harness: hasOwnMain({ kind }, scan) ? false : undefined },
    ]
  }
}

/** The name and the settings of a dependency, unless a manifest cannot have it. */
async function dependencyOn(
  project: Project,
  pkg: Located,
  found: Import,
  { imports, lost }: Described,
): Promise<[string, Table] | undefined> {
  const renamed = (own: string, spec: Table): [string, Table] =>
    found.name === undefined || found.name === crateNameOf(own) ? [own, spec] : [found.name, { package: own, ...spec }]
  const origin = found.type === 'installed' ? undefined : found.pkg?.origin
  if (found.type === 'plain' && origin?.type === 'local') {
    imports.push(found.pkg)
    return renamed(cargoNameOf(found.pkg), {
      path: relative(pkg.dir, found.pkg.dir),
      version: semverOf(await project.locator.versionOf(found.pkg)),
    })
  }
  if (found.type === 'cargo' && (origin === undefined || origin.type === 'local' || origin.type === 'git')) {
    const { name, from, features, defaultFeatures } = found.request
    const source =
      origin?.type === 'git'
        ? { git: origin.url, rev: origin.commit }
        : 'path' in from
          ? { path: relative(pkg.dir, from.path) }
          : from
    return renamed(name, { ...source, 'default-features': defaultFeatures ? undefined : false, features })
  }
  const why =
    found.type === 'installed'
      ? 'is only installed'
      : origin?.type === 'archive'
        ? 'comes from an archive'
        : 'has no Cargo.toml of its own'
  lost.push(`the import at ${found.place} ${why}, so Cargo cannot depend on it`)
  return undefined
}
