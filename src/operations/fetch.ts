/** `fetch` and `vendor`, which get dependencies before a build needs them. Cargo does that for a Cargo package. */
import { TpkgError } from '../base/errors'
import { quoted, unique } from '../base/text'
import { runCargo, toggles } from '../cargo/client'
import { writtenLock } from '../cargo/lock-file'
import { CHECKSUMS } from '../cargo/vendored'
import type { Dependency } from '../dependencies/fetch'
import { displayPath } from '../files/paths'
import type { Context } from '../inputs/context'
import { join, resolve } from '../os/path'
import type { Located } from '../packages/located'
import type { PackageOptions } from '../pipeline/options'
import { withOwnPackages } from '../pipeline/session'
import { outlineOf } from '../plan/cargo/front-end'
import type { Project } from '../plan/project'
import { MANIFEST, VENDOR_DIR } from '../workspace/shape'
import type { LockOptions, ProjectOptions } from './dependencies'

export interface FetchOptions extends PackageOptions, ProjectOptions, LockOptions {
  /** For a Cargo package, fetch only what these platforms need. */
  targets?: string[]
}

export interface FetchResult {
  dependencies: Dependency[]
  /** The IDs of the pinned tools. */
  tools: string[]
}

export function fetchAll(context: Context, { targets = [], ...options }: FetchOptions): Promise<FetchResult> {
  return withOwnPackages(context, options, async (project, roots) => {
    const [{ fetchPlain }, { readTools }, { buildTool }] = await Promise.all([
      import('../dependencies/fetch'),
      import('../tools/file'),
      import('../tools/pinning'),
    ])
    const dependencies = await fetchPlain(
      project,
      roots.filter(({ kind }) => kind === 'plain'),
    )
    for (const root of roots.filter(({ kind }) => kind === 'cargo'))
      dependencies.push(
        ...(await inCargo(project, root, ['fetch', ...targets.map((it) => `--target=${it}`)])).dependencies,
      )
    const { tools } = await readTools(project.session)
    for (const tool of tools) await buildTool(project.session, tool, options, { planOnly: true }, () => undefined)
    return { dependencies, tools: tools.map(({ id }) => id) }
  })
}

export interface VendorOptions extends Omit<FetchOptions, 'packages' | 'targets'> {
  /** Replace the copies that have been edited, in a plain project. */
  force?: boolean
  /** This and the rest are for a Cargo package, and mean what they do to `cargo vendor`. */
  dir?: string
  sync?: string[]
  versionedDirs?: boolean
  noDelete?: boolean
  respectSourceConfig?: boolean
}

export interface VendorResult {
  dir: string
  dependencies: Dependency[]
  /** For a Cargo package, the settings with which Cargo and tpkg use the copies. A plain one needs none. */
  config: string | null
}

export function vendor(context: Context, options: VendorOptions): Promise<VendorResult> {
  const { force = false, dir, sync = [], versionedDirs, noDelete, respectSourceConfig, ...lookup } = options
  const flags = [
    ...toggles({ versionedDirs, noDelete, respectSourceConfig }),
    ...sync.map((it) => `--sync=${resolve(context.cwd, it)}`),
  ]
  return withOwnPackages(context, lookup, async (project, roots) => {
    const { session, locator } = project
    const [first] = roots as [Located]
    if (roots.length === 1 && first.kind === 'cargo') {
      const to = resolve(session.cwd, dir ?? VENDOR_DIR)
      if (!noDelete) requireOnlyCrates(project, to)
      const { stdout, dependencies } = await inCargo(project, first, [
        'vendor',
        ...flags,
        '--config=term.quiet=false',
        dir?.startsWith('-') ? to : (dir ?? VENDOR_DIR),
      ])
      return { dir: to, dependencies, config: stdout }
    }
    if (dir !== undefined || flags.length > 0)
      throw new TpkgError(
        'usage',
        `${dir === undefined ? flags[0]?.replace(/=.*/s, '') : 'a directory'} is for one Cargo package`,
        {
          hint: `a plain project's copies go in \`${VENDOR_DIR}\` at its top`,
        },
      )
    // All the packages of a workspace share one `vendor/`.
    const top = first.workspace ?? first.anchor
    const all = first.workspace === undefined ? roots : locator.below(top, '')
    const others = all.filter(({ kind }) => kind === 'cargo').map(({ id }) => id)
    if (others.length > 0)
      session.emit({
        type: 'warning',
        message: `a Cargo package is vendored by itself; run \`tpkg vendor\` in ${quoted(others)} too`,
      })
    const { vendorPlain } = await import('../dependencies/fetch')
    const dependencies = await vendorPlain(
      project,
      top,
      all.filter(({ kind }) => kind === 'plain'),
      force,
    )
    return { dir: join(top, VENDOR_DIR), dependencies, config: null }
  })
}

async function inCargo(
  project: Project,
  root: Located,
  [command = '', ...args]: string[],
): Promise<{ stdout: string; dependencies: Dependency[] }> {
  const cargo = await project.cargo()
  const manifest = join(root.dir, MANIFEST)
  const all = [command, '--manifest-path', manifest, ...toggles({ locked: project.options.locked }), ...args]
  const stdout = await runCargo(
    cargo,
    `the dependencies of \`${displayPath(project.session, manifest)}\``,
    all,
    'all',
    command,
  )
  const { crates } = await writtenLock(cargo, (await outlineOf(project, root)).root)
  const dependencies = crates.map(({ name, version, source }): Dependency => ({
    id: name,
    version,
    origin: source.startsWith('git+') ? 'git' : 'crate',
  }))
  return { stdout, dependencies }
}

/** `cargo vendor` deletes all else in its directory but hidden files. */
function requireOnlyCrates({ session }: Project, dir: string): void {
  const { reader } = session
  const others = reader
    .list(dir)
    .filter(({ name }) => !name.startsWith('.') && !reader.isFile(join(dir, name, CHECKSUMS)))
  if (others.length === 0) return
  throw new TpkgError(
    'file-conflict',
    `Cargo would delete ${quoted(unique(others.slice(0, 5).map(({ name }) => name)))} in \`${displayPath(session, dir)}\``,
    {
      hint: 'name another directory, or pass --no-delete',
    },
  )
}
