/** Follows every import of a plain package, under every `cfg`, without running anything. */
import { join } from '../os/path'
import { plainCrateName } from '../packages/catalog'
import { inferredCrates, mainCrates, scriptOf, type Crate } from '../packages/crates'
import { keyOf, type Located } from '../packages/located'
import type { Lock } from '../packages/lock'
import type { CrateScan } from '../packages/modules'
import { guessName, ImportResolver, type Import } from '../plan/plain/imports'
import { ownFiles } from '../plan/plain/own-files'
import type { Project } from '../plan/project'
import type { ImportKind } from './graph'

export interface PlainImport {
  importer: Located
  found: Import
  kind: ImportKind
  /** The crates of one group are resolved together. Each script begins a group, and the rest are in the empty one. */
  group: string
}

/** By a package's directory, the crates that its script has been seen to choose. */
export type ChosenCrates = Map<string, Pick<Crate, 'kind' | 'source'>[]>

export async function importsBelow(
  project: Project,
  root: Located,
  lock: Lock,
  chosen: ChosenCrates,
): Promise<{ imports: PlainImport[]; hasScript: boolean }> {
  const { session, sources } = project
  const { triple } = (await project.platforms()).target
  const imports: PlainImport[] = []
  const pending = new Map([[`${keyOf(root)} `, { pkg: root, group: '' }]])
  let hasScript = false

  for (const { pkg, group } of pending.values()) {
    const resolver = new ImportResolver(project, () => Promise.resolve(lock), pkg, triple)
    const follow = async (scan: CrateScan, kind: ImportKind, within: string, taken: string[]): Promise<void> => {
      for (const found of (await resolver.resolve(scan, [], taken)).found) {
        const isKnown = (it: PlainImport): boolean =>
          it.importer === pkg && it.group === within && it.found.place === found.place && it.found.name === found.name
        if (imports.some((it) => it.kind !== kind && isKnown(it))) continue
        imports.push({ importer: pkg, found, kind, group: within })
        const key = found.type === 'plain' && `${keyOf(found.pkg)} ${within}`
        if (key && !pending.has(key)) pending.set(key, { pkg: found.pkg, group: within })
      }
    }
    const inferred = pkg === root ? inferredCrates(session.reader, sources, pkg) : mainCrates(session.reader, pkg)
    const script = scriptOf(session.reader, pkg)
    const others = [...(script ? choosable(project, pkg, script) : []), ...(chosen.get(pkg.dir) ?? [])]
    const crates = [...inferred, ...others].filter(({ kind }) => pkg === root || kind === 'lib')
    const library = crates.find(({ kind }) => kind === 'lib')
    const taken = [plainCrateName(pkg.id), ...(library ? sources.crate(library.source).imports.map(guessName) : [])]
    for (const { source } of crates.filter(({ kind }) => kind === 'lib' || kind === 'bin'))
      await follow(sources.crate(source, 'untested'), 'normal', group, taken)
    for (const { kind, source } of pkg === root ? crates : [])
      await follow(
        kind === 'lib' ? sources.withDocTests(sources.crate(source)) : sources.crate(source),
        'dev',
        group,
        taken,
      )
    if (script) await follow(sources.crate(script.source, 'untested'), 'build', script.source, ['tpkg', 'rustpkg'])
    hasScript ||= script !== undefined
  }
  return { imports, hasScript }
}

/** The files of a package that are part of none of its usual crates. Its script may choose any of them as a crate. */
function choosable(project: Project, pkg: Located, script: Crate): Pick<Crate, 'kind' | 'source'>[] {
  const { session, sources } = project
  const known = [script, ...inferredCrates(session.reader, sources, pkg)].flatMap(
    ({ source }) => sources.crate(source).files,
  )
  const files = ownFiles(project, pkg).map((name) => join(pkg.dir, name))
  return files
    .filter((path) => path.endsWith('.rs') && !known.includes(path))
    .map((source) => ({ kind: 'lib', source }))
}
