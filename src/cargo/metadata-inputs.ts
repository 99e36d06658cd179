/** Records all that Cargo read to answer `cargo metadata`, so that its answer is kept for exactly as long as it holds. */
import { ancestors, isWithin } from '../files/paths'
import { isTable, readToml, tableAt, type Table } from '../inputs/toml'
import { dirname, join, resolve } from '../os/path'
import type { Session } from '../workcache/cache'
import type { Recorder } from '../workcache/recorder'
import { MANIFEST } from '../workspace/shape'
import type { Cargo } from './client'
import { asList } from './config'
import type { LockedCrate } from './lock-file'
import type { RawMetadata, RawPackage } from './raw-metadata'
import { CHECKSUMS, vendorDirs, vendoredTest } from './vendored'

const TARGET_DIRS = ['src/bin', 'examples', 'tests', 'benches']
const INFERRED_FILES = ['src/lib.rs', 'src/main.rs', 'build.rs', 'README.md', 'README.txt', 'README']

/** Cargo writes this last when it unpacks a crate or checks a commit out, and starts over if it is missing. */
const UNPACKED = '.cargo-ok'

/** Records a file that Cargo may have just written, so that a change during the call does not spoil the result. */
export function recordWritten({ reader }: Session, recorder: Recorder, path: string): void {
  reader.forget(path)
  recorder.content(path, true)
}

/** Records the manifests and targets of the packages in `raw`. `dir` holds the manifest that Cargo was asked about. */
export async function recordManifests(cargo: Cargo, recorder: Recorder, raw: RawMetadata, dir: string): Promise<void> {
  const { session, config } = cargo
  const root = (await readToml(session, join(raw.workspace_root, MANIFEST))) ?? {}
  const isVendored = vendoredTest(cargo)
  const local = new Set([dir, raw.workspace_root])
  for (const pkg of raw.packages) {
    const own = dirname(pkg.manifest_path)
    const isMutable = !isWithin(own, session.cache.dir) && (pkg.source === null || isVendored(pkg))
    if (isMutable) recordTargets(session, recorder, pkg)
    if (isMutable && pkg.source === null) local.add(own)
    else recordFetched(session, recorder, pkg, isMutable)
  }
  for (const vendor of vendorDirs(cargo)) recorder.listing(vendor)

  // Cargo also reads the manifests of packages that it then leaves out, such as a patch whose version does not fit.
  const others = [
    ...raw.packages.flatMap(({ dependencies }) => dependencies.flatMap(({ path }) => path ?? [])),
    ...[root.patch, root.replace, config.values.patch].flatMap((table) => pathsIn(table, raw.workspace_root)),
    ...asList(config.values.paths),
  ]
  const unlisted = new Set(others.filter((it) => !local.has(it)))
  for (const at of unlisted) {
    for (const name of INFERRED_FILES) recorder.path('fileType', join(at, name))
    const manifest = await readToml(session, join(at, MANIFEST)).catch(() => undefined)
    for (const path of pathsIn(dependencyTables(manifest ?? {}), at)) if (!local.has(path)) unlisted.add(path)
  }
  const dirs = [...local, ...unlisted].filter((at) => !isWithin(at, session.cache.dir))
  for (const at of new Set(dirs.flatMap(ancestors))) recorder.content(join(at, MANIFEST))
  for (const pattern of asList(tableAt(root, 'workspace').members))
    recordPattern(session, recorder, raw.workspace_root, pattern.split('/'))
}

/** Records the vendored crates that are locked but missing from the answer, such as one with no library. Cargo read them too. */
export function recordUnlisted(cargo: Cargo, recorder: Recorder, raw: RawMetadata, locked: LockedCrate[]): void {
  const listed = new Set(raw.packages.map(({ name, version }) => `${name}-${version}`))
  const unlisted = locked.filter(({ name, version }) => !listed.has(`${name}-${version}`))
  const names = new Set(unlisted.flatMap(({ name, version }) => [name, `${name}-${version}`]))
  for (const vendor of vendorDirs(cargo)) {
    for (const { name } of cargo.session.reader.list(vendor).filter((it) => names.has(it.name))) {
      recorder.content(join(vendor, name, MANIFEST))
      recorder.path('fileType', join(vendor, name, 'src/lib.rs'))
    }
  }
}

/** Records the places where Cargo looks for a package's targets. */
function recordTargets({ reader }: Session, recorder: Recorder, { manifest_path, targets, source }: RawPackage): void {
  const own = dirname(manifest_path)
  for (const name of INFERRED_FILES) recorder.path('fileType', join(own, name))
  if (source !== null) return
  for (const { src_path } of targets) recorder.path('fileType', src_path)
  for (const dir of TARGET_DIRS.map((name) => join(own, name))) {
    recorder.listing(dir)
    for (const { name, type } of reader.list(dir))
      if (type === 'dir') recorder.path('fileType', join(dir, name, 'main.rs'))
  }
}

function recordFetched(
  session: Session,
  recorder: Recorder,
  { manifest_path, source }: RawPackage,
  isVendored: boolean,
): void {
  const own = dirname(manifest_path)
  recordWritten(session, recorder, manifest_path)
  if (isVendored) return void recorder.content(join(own, CHECKSUMS))
  // A git checkout may hold many packages, and has one `.cargo-ok`, at its top.
  const tops = source === null ? [] : source.startsWith('git+') ? ancestors(own) : [own]
  const bystander = session.reader.bystander()
  const marker = tops.map((at) => join(at, UNPACKED)).find((path) => bystander.isFile(path))
  if (marker) recordWritten(session, recorder, marker)
}

function dependencyTables(manifest: Table): unknown[] {
  const sections = [manifest, ...Object.values(tableAt(manifest, 'target'))]
  return sections.flatMap((it) => [tableAt(it, 'dependencies'), tableAt(it, 'build-dependencies')])
}

/** Every `path` in some tables of dependencies, however they are nested. */
function pathsIn(value: unknown, base: string): string[] {
  if (isTable(value) && typeof value.path === 'string') return [resolve(base, value.path)]
  return isTable(value) || Array.isArray(value) ? Object.values(value).flatMap((it) => pathsIn(it, base)) : []
}

function recordPattern(session: Session, recorder: Recorder, at: string, [part, ...rest]: string[]): void {
  if (part === undefined) return recorder.path('fileType', join(at, MANIFEST))
  if (!/[*?[]/.test(part)) return recordPattern(session, recorder, join(at, part), rest)
  recorder.listing(at, true)
  if (part === '**') recordPattern(session, recorder, at, rest)
  for (const { name, type, linked } of session.reader.list(at)) {
    if (type === 'dir')
      recordPattern(session, recorder, join(at, name), part === '**' && !linked ? [part, ...rest] : rest)
  }
}
