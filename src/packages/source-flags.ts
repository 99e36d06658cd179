/** Turns Cargo's flags for what to install, such as `--git` and `--path`, into IDs. */
import { TpkgError } from '../base/errors'
import { cargoHome } from '../cargo/config'
import type { Context } from '../inputs/context'
import { userPath } from '../inputs/lookup'
import { resolve } from '../os/path'
import { parseId } from './id'

export interface SourceOptions {
  /** The directory of the package. */
  path?: string
  /** The URL of a repository. Names then choose among its members. */
  git?: string
  branch?: string
  tag?: string
  rev?: string
  /** The version, or a requirement, of the named registry crate. */
  version?: string
}

/** The IDs to install. With `--path` or `--git`, the names choose `members` of that source instead. */
export function idsToInstall(
  cwd: string,
  names: string[],
  options: SourceOptions & { registry?: string },
): { ids: string[]; members?: string[] } {
  const { path, git, version, registry } = options
  const refs = [options.branch, options.tag, options.rev].filter((it) => it !== undefined)
  const members = names.length > 0 ? names : undefined
  const refuse = (message: string): never => {
    throw new TpkgError('usage', message)
  }
  if ([path, git, version ?? registry].filter((it) => it !== undefined).length > 1)
    refuse('--path, --git and the flags for a registry exclude each other')
  if (refs.length > (git === undefined ? 0 : 1))
    refuse('--git takes one of --branch, --tag and --rev, and they need --git')
  if (path !== undefined) return { ids: [resolve(cwd, path)], members }
  if (git !== undefined) return { ids: [[repositoryUrl(cwd, git), ...refs].join('#')], members }
  if (version === undefined && registry === undefined) return { ids: names }
  if (names.length === 0 || (version !== undefined && names.length > 1))
    refuse(`name ${version === undefined ? 'a' : 'one'} crate to install`)
  return {
    ids: names.map((name) => `crate:${name.replace(/^crate:/, '')}${version === undefined ? '' : `#${version}`}`),
  }
}

/** As an ID, a path would mean the files as they are now, and not a commit. */
function repositoryUrl(cwd: string, text: string): string {
  return parseId(text).form === 'path' ? `file:///${resolve(cwd, text).replace(/^\//, '')}` : text
}

/** The directory whose Cargo configuration applies to an install: a local package's own, and Cargo's home for a fetched one. */
export function configDirFor(context: Context, text: string): string {
  const id = parseId(text)
  if (id.form === 'path')
    return context.reader.isDir(userPath(context, id.path)) ? userPath(context, id.path) : context.cwd
  return id.form === 'name' || id.form === 'pattern' ? context.cwd : cargoHome(context)
}
