import { TpkgError } from '../base/errors'
import { quoted, unique } from '../base/text'
import { kindOfTarget } from '../cargo/model'
import type { Context } from '../inputs/context'
import { findInstalled } from '../install/lookup'
import { dirname, join } from '../os/path'
import { inferredCrates, mainCrates, scriptOf } from '../packages/crates'
import type { Located } from '../packages/located'
import { findRoots } from '../packages/roots'
import type { PackageOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import { outlineOf, selectedIn } from '../plan/cargo/front-end'
import { guessName } from '../plan/plain/imports'
import { openProject, type LookupOptions, type Project } from '../plan/project'
import { highest } from '../workspace/versions'

export interface InfoOptions extends PackageOptions, LookupOptions {}

export interface InfoResult {
  id: string
  version: string
  kind: 'plain' | 'cargo' | 'installed'
  /** Its sources; for a package that is only installed, its workspace. */
  dir: string
  description: string | null
  license: string | null
  /** A package script may choose others when it runs. */
  crates: { kind: string; name: string; path: string }[]
  dependencies: string[]
  /** What `do` can run. */
  commands: string[]
}

/** Reads one package. Nothing is compiled or run, and no dependency is fetched. */
export function info(context: Context, options: InfoOptions): Promise<InfoResult> {
  return withCache(context, options, async (session) => {
    const project = await openProject(session, options)
    const { packages = [] } = options
    let roots: Located[]
    try {
      roots = await findRoots(project, packages, options)
    } catch (error) {
      const [id = ''] = packages
      if (error instanceof TpkgError && error.code === 'package-not-found' && project.locator.isInstalled(id))
        return installedInfo(project, id)
      throw error
    }
    const all = await Promise.all(roots.map((root) => (root.kind === 'cargo' ? cargoInfo : plainInfo)(project, root)))
    const [only, another] = all.flat()
    if (only && !another) return only
    throw new TpkgError('ambiguous-package', `there are several packages: ${quoted(all.flat().map(({ id }) => id))}`, {
      hint: `choose one, as in \`tpkg info ${only?.id}\``,
    })
  })
}

async function plainInfo(project: Project, pkg: Located): Promise<InfoResult[]> {
  const { session, sources, locator } = project
  const script = scriptOf(session.reader, pkg)
  const main = mainCrates(session.reader, pkg)
  const crates = [...inferredCrates(session.reader, sources, pkg), ...(script ? [script] : [])]
  const scans = crates.map(({ source }) => sources.crate(source))
  const directives = scans.flatMap(({ imports }) => imports)
  const resolvedNames = new Set([...directives.map(guessName), ...main.map(({ name }) => name), 'tpkg', 'rustpkg'])
  const { triple } = (await project.platforms()).target
  const found = unique(scans.flatMap(({ names }) => [...names.keys()])).flatMap((name) => {
    const library = resolvedNames.has(name) ? undefined : locator.library(name, pkg, triple)
    return library ? [('record' in library ? library.record : library).id] : []
  })
  const about = (key: 'description' | 'license'): string | null =>
    scans.map((scan) => scan.about[key]).find(Boolean) ?? null
  return [
    {
      id: pkg.id,
      version: await locator.versionOf(pkg),
      kind: 'plain',
      dir: pkg.dir,
      description: about('description'),
      license: about('license'),
      crates: crates.map(({ kind, name, source }) => ({ kind, name, path: source })),
      dependencies: unique([...directives.map(({ id }) => id), ...found]).sort(),
      commands: (script && sources.file(script.source)?.scan.commands.map(({ name }) => name)) ?? [],
    },
  ]
}

async function cargoInfo(project: Project, root: Located): Promise<InfoResult[]> {
  return selectedIn(project, root, await outlineOf(project, root)).map(
    ({ name, version, about, manifest_path, targets, dependencies }) => ({
      id: name,
      version,
      kind: 'cargo',
      dir: dirname(manifest_path),
      commands: [],
      description: about.description?.trim() || null,
      license: about.license || null,
      crates: targets.map((it) => ({
        kind: kindOfTarget(it).replace('custom-build', 'script'),
        name: it.name,
        path: it.src_path,
      })),
      dependencies: unique(dependencies.map((dependency) => dependency.name)).sort(),
    }),
  )
}

function installedInfo({ session, locator }: Project, text: string): InfoResult {
  const { workspace, records } = findInstalled(session, locator.workspaces.searchPath, text)
  const {
    id = text,
    version = '',
    programs = [],
    library,
    dependencies = [],
  } = highest(records, (record) => record.version) ?? {}
  const crates = [
    ...(library ? [{ kind: 'lib', name: library.crate, path: join(workspace, library.file) }] : []),
    ...programs.map(({ link, file }) => ({ kind: 'bin', name: link.replace(/.*\//, ''), path: join(workspace, file) })),
  ]
  return {
    id,
    version,
    kind: 'installed',
    dir: workspace,
    description: null,
    license: null,
    crates,
    dependencies: dependencies.map((it) => it.id),
    commands: [],
  }
}
