/** `add` and `remove`, which edit a plain package's directives or have Cargo edit a manifest. */
import { writeFileSync } from 'node:fs'
import { TpkgError } from '../base/errors'
import { didYouMean, unique } from '../base/text'
import { runCargo } from '../cargo/client'
import { namedFeatures } from '../cargo/features'
import { crateNameOf } from '../cargo/model'
import type { Context } from '../inputs/context'
import { userPath } from '../inputs/lookup'
import { dirname, join, relative } from '../os/path'
import { inferredCrates } from '../packages/crates'
import { nameOfImport, withDirectives, withoutDirectives } from '../packages/edit-directives'
import { parseId } from '../packages/id'
import type { Located } from '../packages/located'
import { noPins, type Pins } from '../packages/lock'
import { findRoots } from '../packages/roots'
import { runBuild } from '../pipeline/build'
import { noticingNewCode, type BuildCode } from '../pipeline/build-code'
import type { CommonOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import { guessName } from '../plan/plain/imports'
import { openProject, type PlanOptions, type Project } from '../plan/project'
import { isUrl } from '../sources/archive'
import { MANIFEST } from '../workspace/shape'
import { highest } from '../workspace/versions'

export interface AddOptions extends CommonOptions, Pick<PlanOptions, 'offline' | 'confine'> {
  /** What to import. A bare name is a package on the search path, or else a registry crate. */
  packages?: string[]
  features?: string[]
  noDefaultFeatures?: boolean
  /** Only the tests need it. */
  dev?: boolean
}

export type RemoveOptions = Omit<AddOptions, 'features' | 'noDefaultFeatures'>

export interface ImportsResult {
  /** The source file or manifest that was changed. */
  file: string
  imports: string[]
  /** The packages that now run code at build time and did not before, if there are any. */
  newBuildCode?: BuildCode[]
}

export function add(context: Context, options: AddOptions): Promise<ImportsResult> {
  return editing(context, options, (project, root, ids) =>
    noticingNewCode(project.session, { ...project.options, packages: [root.file ?? root.dir] }, {}, () =>
      addImports(project, root, ids, options),
    ),
  )
}

async function addImports(project: Project, root: Located, ids: string[], options: AddOptions): Promise<ImportsResult> {
  const features = namedFeatures(options)
  if (root.kind === 'cargo') {
    const flags = [
      ...features.map((it) => `--features=${it}`),
      ...(options.noDefaultFeatures ? ['--no-default-features'] : []),
    ]
    return inCargo(project, root, 'add', ids, options, (id) => [...flags, ...cargoSource(project, id)])
  }
  const file = fileFor(project, root, options)
  const suffix = [...(options.noDefaultFeatures ? ['no-default-features'] : []), ...features.map((it) => `+${it}`)]
  const wanted: string[] = []
  for (const id of ids) wanted.push(await asDirective(project, id, file))
  const write = async (all: string[]): Promise<Pins> => {
    const lines = all.map((id) => ['// tpkg:', id, ...suffix].join(' '))
    return rewrite(project, root, file, (text) => withDirectives(withoutDirectives(text, all.map(nameOfImport)), lines))
  }
  // As `cargo add` does, the directive then requires a version compatible with the one that was found.
  const { crate } = await write(wanted)
  const imports = wanted.map((id) => {
    const locked = highest(
      crate.filter(({ name }) => `crate:${crateNameOf(name)}` === crateNameOf(id)),
      ({ version }) => version,
    )
    return locked ? `crate:${locked.name}#${locked.version.replace(/\+.*/, '')}` : id
  })
  if (imports.join() !== wanted.join()) await write(imports)
  return { file, imports }
}

export function removeImports(context: Context, options: RemoveOptions): Promise<ImportsResult> {
  return editing(context, options, async (project, root, ids) => {
    if (root.kind === 'cargo')
      return inCargo(project, root, 'remove', ids, options, (id) => [id.replace(/^crate:/, '')])
    const { session, sources } = project
    const directives = inferredCrates(session.reader, sources, root).flatMap(
      ({ source }) => sources.crate(source).imports,
    )
    const found = ids.flatMap((id) => {
      const own = directives.filter((it) => [guessName(it), nameOfImport(it.id)].includes(nameOfImport(id)))
      if (own.length > 0) return own
      throw new TpkgError('package-not-found', `\`${root.id}\` has no directive that imports \`${id}\``, {
        hint: `${didYouMean(id, directives.map(guessName))}\`tpkg info\` lists its imports`,
      })
    })
    const names = found.map(({ id }) => nameOfImport(id))
    const files = unique(found.map(({ file }) => file))
    for (const file of files)
      await rewrite(
        project,
        root,
        file,
        (text) => withoutDirectives(text, names),
        (pin) => !names.includes(nameOfImport(pin)),
      )
    return { file: files[0] ?? root.dir, imports: unique(found.map(({ id }) => id)) }
  })
}

function editing(
  context: Context,
  options: RemoveOptions,
  edit: (project: Project, root: Located, ids: string[]) => Promise<ImportsResult>,
): Promise<ImportsResult> {
  return withCache(context, options, async (session) => {
    const { packages: ids = [] } = options
    if (ids.length === 0) throw new TpkgError('usage', 'name a package')
    const project = await openProject(session, { offline: options.offline, confine: options.confine })
    const [root, another] = await findRoots(project, [])
    if (root && !another) return edit(project, root, ids)
    throw new TpkgError('ambiguous-package', 'this workspace has several packages', {
      hint: "run it in one package's directory",
    })
  })
}

async function inCargo(
  project: Project,
  root: Located,
  command: string,
  ids: string[],
  { dev }: RemoveOptions,
  argsFor: (id: string) => string[],
): Promise<ImportsResult> {
  const file = join(root.dir, MANIFEST)
  for (const id of ids)
    await runCargo(
      await project.cargo(),
      `\`${id}\``,
      [command, '--manifest-path', file, ...(dev ? ['--dev'] : []), ...argsFor(id)],
      'downloads',
      command,
    )
  return { file, imports: ids }
}

function cargoSource({ session }: Project, text: string): string[] {
  const id = parseId(text)
  if (id.form === 'path') return [`--path=${userPath(session, id.path)}`]
  if (id.form === 'git') return [`--git=${id.candidates[0]?.url}`, ...(id.version ? [`--rev=${id.version}`] : [])]
  if (id.form === 'crate' || id.form === 'name')
    return [[id.form === 'crate' ? id.name : id.id, id.version ?? []].flat().join('@')]
  throw new TpkgError('usage', `a Cargo package cannot depend on \`${text}\``)
}

/** The file that gets the directive. That is the library if there is one, since its directives serve the whole package. */
function fileFor({ session, sources }: Project, root: Located, { dev }: RemoveOptions): string {
  const crates = inferredCrates(session.reader, sources, root)
  const crate = dev ? crates.find(({ kind }) => kind === 'test') : crates[0]
  if (crate) return crate.source
  throw new TpkgError('no-such-target', `\`${root.id}\` has no ${dev ? 'test' : 'crate'} to add it to`, {
    hint: dev ? 'add a test.rs, or write the directive under `#[cfg(test)]`' : undefined,
  })
}

async function asDirective({ session, locator }: Project, text: string, file: string): Promise<string> {
  const id = parseId(text)
  const fromFile = (path: string): string =>
    relative(dirname(file), userPath(session, path)).replace(/^(?!\.\.\/)/, './')
  if (id.form === 'path') return fromFile(id.path)
  if (id.form === 'archive' && !isUrl(id.location)) return fromFile(id.location)
  if (
    id.form !== 'name' ||
    id.id.includes('/') ||
    locator.isInstalled(id.id) ||
    (await locator.byId(id.id, id.version)).found.length > 0
  )
    return text
  return `crate:${[id.id, id.version ?? []].flat().join('#')}`
}

/** Changes a source file and brings the lock up to date. If an import cannot be resolved, the file is put back. */
async function rewrite(
  { session, options }: Project,
  root: Located,
  file: string,
  change: (text: string) => string,
  keepPin: (name: string) => boolean = () => true,
): Promise<Pins> {
  const before = session.reader.bystander().text(file) ?? ''
  writeFileSync(file, change(before))
  try {
    const request = { intent: 'build', planOnly: true, silent: true, keepPin } as const
    const own = { ...options, packages: [root.dir], allTargets: true, ignoreChecksums: true }
    const { value } = await runBuild(
      { ...session, reader: session.reader.bystander() },
      own,
      request,
      ({ planner }) => planner.plain().locks,
    )
    return value.at(-1)?.after ?? noPins()
  } catch (error) {
    writeFileSync(file, before)
    throw error
  }
}
