import { TpkgError } from '../base/errors'
import { unique } from '../base/text'
import { ancestors, isWithin } from '../files/paths'
import type { Context } from '../inputs/context'
import { homeDir, userPath } from '../inputs/lookup'
import type { Reader } from '../inputs/reader'
import { basename, delimiter, dirname, join } from '../os/path'
import { workspaceOfProject } from './beside-cargo'
import { DOT_RUST } from './layout'
import { cargoWorkspaceRoot, enclosingPackage, isMadeByInit, looksLikeWorkspace, MANIFEST } from './shape'

const SYSTEM_PREFIX = '/usr/local'

export interface Workspaces {
  /** Those that exist, in the order in which they are searched. */
  searchPath: string[]
  /** The entries of `RUST_PATH`, whether they exist or not. */
  rustPath: string[]
  current: string | undefined
  /** Where fetched and loose packages are built and installed. */
  default: string
  /** `~/.rust`. */
  global: string
}

/** Which workspace a command acts on, if not the usual one. */
export interface WorkspaceOptions {
  /** Use this workspace. */
  root?: string
  /** Use `~/.rust`. */
  global?: boolean
}

/** `start` is the package that the command is for, if that is not the one around the current directory. */
export async function findWorkspaces(context: Context, start?: string): Promise<Workspaces> {
  const { reader, cwd } = context
  const entries = (reader.env('RUST_PATH') ?? '').split(delimiter).filter((entry) => entry.trim() !== '')
  const rustPath = unique(entries.map((entry) => reader.realpath(userPath(context, entry))))
  const global = join(reader.realpath(homeDir(context)), DOT_RUST)
  const implied = [...ancestors(cwd).map((dir) => join(dir, DOT_RUST)), SYSTEM_PREFIX].filter((dir) => dir !== global)

  const known = [...rustPath, ...implied, global]
  const current = looksLikeWorkspace(reader, cwd) ? cwd : workspaceHolding(reader, known, cwd)
  const fallback =
    rustPath[0] ??
    (await workspaceOfProject(context, (start ? undefined : current) ?? (await projectRoot(context, start)), global))
  const all = unique([...rustPath, ...(current ? [current] : []), ...implied, fallback, global])
  // The default workspace appears during a first build, which must not look like a change to the next one.
  const searchPath = all.filter(
    (dir) => dir === fallback || (current && dir === join(current, DOT_RUST)) || reader.isDir(dir),
  )
  return { searchPath, rustPath, current, default: fallback, global }
}

/** The nearest workspace whose `src/` holds `dir`: one of those known, or one that has a `build/` or came from `init`. */
export function workspaceHolding(reader: Reader, known: string[], dir: string): string | undefined {
  return ancestors(dir)
    .filter((at) => basename(at) === 'src')
    .map((src) => dirname(src))
    .find(
      (at) =>
        (known.includes(at) || reader.isDir(join(at, 'build')) || isMadeByInit(reader, at)) &&
        looksLikeWorkspace(reader, at),
    )
}

/** The top of the project that a command is for: a workspace, or else a package's directory, or else the current one. */
export function ownProjectDir(context: Context, { current }: Workspaces, start?: string): Promise<string> {
  return current && isWithin(start ?? current, current) ? Promise.resolve(current) : projectRoot(context, start)
}

async function projectRoot(context: Context, start: string | undefined): Promise<string> {
  const dir = start ?? enclosingPackage(context.reader, context.cwd)
  if (dir === undefined) return context.cwd
  return context.reader.isFile(join(dir, MANIFEST)) ? cargoWorkspaceRoot(context, dir) : dir
}

export function checkWorkspaceOptions(options: WorkspaceOptions): void {
  if (options.root !== undefined && options.global)
    throw new TpkgError('usage', '--root and --global exclude each other')
}

/** The workspace that `--root` or `--global` chooses. */
export function chosenWorkspace(
  context: Context,
  workspaces: Workspaces,
  options: WorkspaceOptions,
): string | undefined {
  checkWorkspaceOptions(options)
  if (options.root !== undefined) return context.reader.realpath(userPath(context, options.root))
  return options.global ? workspaces.global : undefined
}
