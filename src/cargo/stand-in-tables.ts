/** Writes parts of a real manifest again, for a stand-in that lies elsewhere. */
import { isTable, readToml, tableAt, type Table } from '../inputs/toml'
import { join, resolve } from '../os/path'
import type { Session } from '../workcache/cache'
import { MANIFEST } from '../workspace/shape'
import { gitTableOf } from './lock-file'
import { aliasOf, type CargoDependency, type Metadata } from './model'

const SECTIONS = { normal: 'dependencies', build: 'build-dependencies', dev: 'dev-dependencies' }

/** The tables that declare these dependencies. */
export function dependencyTables(dependencies: CargoDependency[]): Table {
  const manifest: Table = {}
  for (const dependency of dependencies) {
    const path = [...(dependency.target ? ['target', dependency.target] : []), SECTIONS[dependency.kind ?? 'normal']]
    const section = path.reduce((table, key) => (table[key] ??= {}) as Table, manifest)
    section[aliasOf(dependency)] = specOf(dependency)
  }
  return manifest
}

function specOf(dependency: CargoDependency): Table {
  const { name, rename, req, source, registry, path, optional, uses_default_features, features } = dependency
  const spec: Table = { optional, 'default-features': uses_default_features, features }
  if (rename) spec.package = name
  if (req !== '*' || !(path || source?.startsWith('git+'))) spec.version = req
  if (path) return { ...spec, path }
  return { ...spec, ...(gitTableOf(source ?? '') ?? (registry ? { 'registry-index': registry } : {})) }
}

/** What makes a root manifest resolve as this workspace does: its resolver, and its `[patch]` and `[replace]`. */
export async function workspaceTables(session: Session, { root: dir, resolver }: Metadata): Promise<Table> {
  const root = (await readToml(session, join(dir, MANIFEST))) ?? {}
  const anchored = (table: Table): Table =>
    Object.fromEntries(
      Object.entries(table).map(([key, value]) => {
        if (isTable(value)) return [key, anchored(value)]
        return [key, key === 'path' && typeof value === 'string' ? resolve(dir, value) : value]
      }),
    )
  const overrides = ['patch', 'replace'].filter((key) => root[key]).map((key) => [key, anchored(tableAt(root, key))])
  return { workspace: { resolver: String(resolver) }, ...(Object.fromEntries(overrides) as Table) }
}
