import { TpkgError } from '../base/errors'
import { runCargo } from '../cargo/client'
import { displayPath } from '../files/paths'
import { shipped } from '../files/shipped'
import type { Context } from '../inputs/context'
import { homeDir } from '../inputs/lookup'
import { os } from '../os'
import { join, resolve } from '../os/path'
import { Catalog, plainCrateName } from '../packages/catalog'
import { parseId } from '../packages/id'
import type { CommonOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import { openProject } from '../plan/project'
import { shortName } from '../workspace/records'
import { findWorkspaces } from '../workspace/search-path'
import { crateFile, enclosingPackage, isMadeByInit, isPackage, MANIFEST, SCRIPT_FILE } from '../workspace/shape'
import { splitVersion } from '../workspace/versions'

export interface InitOptions extends CommonOptions {
  /** The package to make. Without it, the current directory becomes a workspace. */
  name?: string
  /** A library instead of a program. */
  lib?: boolean
  /** Add a package script. */
  script?: boolean
}

export interface InitResult {
  /** `null` if only a script was added, to a loose package. */
  workspace: string | null
  /** The package's directory. */
  package: string | null
  /** The files and directories that were made. */
  created: string[]
}

const WORKSPACE_DIRS = ['src', 'lib', 'bin', 'build']
const RESERVED = new Set(
  `abstract alloc as async await become box break const continue core crate do dyn else enum extern false final fn for gen if impl in let
   loop macro match mod move mut override priv proc_macro pub ref return self Self src static std struct super test trait true try type typeof
   unsafe unsized use virtual where while yield`.split(/\s+/),
)

export async function init(context: Context, options: InitOptions): Promise<InitResult> {
  const { reader, cwd } = context
  const found = (await findWorkspaces(context)).current
  const current = found !== undefined && holdsPackages(context, found) ? found : undefined
  const id = options.name === undefined ? undefined : checkedName(options.name, options.lib)
  if (id === undefined && options.lib)
    throw new TpkgError('usage', '--lib needs the name of a package', { hint: 'run `tpkg init NAME --lib`' })

  const addingScript = id === undefined && options.script && cwd !== current
  const existing = addingScript ? enclosingPackage(reader, cwd) : undefined
  const workspace =
    id === undefined ? (existing === undefined ? cwd : (current ?? null)) : (current ?? join(cwd, shortName(id)))
  const dir = id === undefined || workspace === null ? existing : join(workspace, 'src', id)
  const files = new Map<string, string>()
  if (id !== undefined && dir !== undefined) {
    const present = isPackage(reader, dir)
    if (present && (!options.script || crateFile(reader, dir, SCRIPT_FILE))) throw alreadyThere(context, dir)
    if (workspace !== null && current === undefined && isPackage(reader, workspace))
      throw alreadyThere(context, workspace)
    for (const name of present ? [] : options.lib ? ['lib.rs', 'test.rs', 'bench.rs'] : ['main.rs'])
      files.set(join(dir, name), name)
    if (current === undefined) files.set(join(workspace ?? cwd, '.gitignore'), 'gitignore')
  }
  if (options.script) files.set(join(dir ?? cwd, SCRIPT_FILE), SCRIPT_FILE)

  const fs = await import('fs-extra')
  const isNew = (path: string): boolean => reader.fileType(path) === 'none'
  const dirs =
    workspace === null || existing || (id !== undefined && current)
      ? []
      : WORKSPACE_DIRS.map((name) => join(workspace, name))
  const created = [...dirs, ...files.keys()].filter(isNew)
  for (const path of dirs) await fs.ensureDir(path)
  const name = splitVersion(shortName(id ?? dir ?? cwd)).name
  for (const [path, template] of [...files].filter(([it]) => isNew(it))) {
    const text = reader.text(shipped(join('templates', template))) ?? ''
    await fs.outputFile(path, text.replaceAll('{{name}}', name).replaceAll('{{crate}}', plainCrateName(name)), {
      flag: 'wx',
    })
  }
  return { workspace, package: dir ?? null, created }
}

/** Inside a Cargo package or workspace this is `cargo new`, and elsewhere `init` with a name. */
export async function newPackage(context: Context, options: InitOptions & { name: string }): Promise<InitResult> {
  const { reader, cwd } = context
  const dir = enclosingPackage(reader, cwd)
  if (dir === undefined || !reader.isFile(join(dir, MANIFEST))) return init(context, options)
  await withCache(context, { offline: true }, async (session) => {
    const cargo = await (await openProject(session, {})).cargo()
    await runCargo(
      cargo,
      `\`${options.name}\``,
      ['new', ...(options.lib ? ['--lib'] : []), resolve(cwd, options.name)],
      'downloads',
      'make',
    )
  })
  return { workspace: null, package: resolve(cwd, options.name), created: [resolve(cwd, options.name)] }
}

/** Whether a directory with a `src/` is really a workspace, and not a home or a project in another language. */
function holdsPackages(context: Context, dir: string): boolean {
  const { reader } = context
  if (WORKSPACE_DIRS.every((name) => reader.isDir(join(dir, name))) || isMadeByInit(reader, dir)) return true
  if (dir === reader.realpath(homeDir(context))) return false
  const src = join(dir, 'src')
  return reader.list(src).length === 0 || new Catalog(reader).all({ dir: src, id: '' }).length > 0
}

function checkedName(text: string, lib = false): string {
  const id = parseId(text)
  const name = 'id' in id && id.version === undefined && !text.includes(':') ? splitVersion(shortName(id.id)).name : ''
  const crate = plainCrateName(name)
  if (
    !('id' in id) ||
    !/^[\p{L}_][\p{L}\p{N}_-]*$/u.test(name) ||
    name === 'src' ||
    (lib && (RESERVED.has(crate) || /\P{ASCII}/u.test(crate)))
  ) {
    throw new TpkgError('invalid-id', `\`${text}\` cannot name a new ${lib ? 'library' : 'package'}`, {
      hint: 'use letters, digits, `-` and `_`, start with a letter, and avoid the words that Rust reserves',
    })
  }
  const forbidden = id.id.split('/').map(os.whyForbidden).find(Boolean)
  if (forbidden) throw new TpkgError('invalid-id', `\`${text}\` cannot name a new package: ${forbidden}`)
  return id.id
}

function alreadyThere(context: Context, dir: string): TpkgError {
  return new TpkgError('file-conflict', `\`${displayPath(context, dir)}\` is a package already`, {
    hint: 'choose another name',
  })
}
