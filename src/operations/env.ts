import { appendFileSync } from 'node:fs'
import { TpkgError } from '../base/errors'
import { unique } from '../base/text'
import { CargoConfig } from '../cargo/config'
import { SHIM_DIR } from '../files/paths'
import { shipped } from '../files/shipped'
import type { Context } from '../inputs/context'
import { homeDir } from '../inputs/lookup'
import { delimiter, ownForm, systemForm } from '../os/path'
import type { CommonOptions } from '../pipeline/options'
import { withCache } from '../pipeline/session'
import { openProject } from '../plan/project'
import { findAnyToolchain } from '../toolchain/rustc'
import { cacheHome } from '../workcache/settings'
import { binDir } from '../workspace/layout'
import { isUnsafeInCmd, settingPath, SHELLS, usersShell } from '../workspace/shells'

export interface EnvOptions extends CommonOptions {
  /** Default: the one that `SHELL` names, or on Windows else PowerShell. */
  shell?: 'bash' | 'zsh' | 'fish' | 'powershell' | 'cmd'
  /** Also put a `cargo` on `PATH` that runs `tpkg cargo`. */
  cargo?: boolean
}

export interface EnvResult {
  /** The value for `PATH`. */
  path: string
  /** The directories of programs that `path` begins with. */
  binDirs: string[]
  searchPath: string[]
  defaultWorkspace: string
  triple: string
  cache: string
  /** The command that sets `PATH` in the shell. */
  script: string
}

export function env(context: Context, options: EnvOptions): Promise<EnvResult> {
  return withCache(context, { offline: true }, async (session) => {
    const { reader } = session
    const shell = options.shell ?? usersShell(reader)
    if (!SHELLS.includes(shell)) throw new TpkgError('usage', '--shell takes bash, zsh, fish, powershell or cmd')
    const project = await openProject(session, {})
    // Any compiler will do here, since tpkg's `cargo` hands a build to Cargo if the compiler is too old.
    const { host: triple } = await findAnyToolchain(
      session,
      (await CargoConfig.load(session)).program('build', 'rustc'),
    )
    const { searchPath, rustPath, current, global, default: defaultWorkspace } = project.locator.workspaces
    // Workspaces with no programs yet are included, so that `PATH` still holds after a later install.
    const own = [...rustPath, current, defaultWorkspace, global]
    const binDirs = unique([...searchPath, global])
      .filter((workspace) => own.includes(workspace) || reader.isDir(binDir(workspace, triple)))
      .map((workspace) => binDir(workspace, triple))
    if (options.cargo) binDirs.unshift(shipped(SHIM_DIR))
    if (options.cargo) addToWorkflowPath(session, shipped(SHIM_DIR))
    const rest = (reader.env('PATH') ?? '')
      .split(delimiter)
      .map(ownForm)
      .filter((dir) => dir !== '' && !binDirs.includes(dir))
    const dirs = [...binDirs, ...rest]
    const script = settingPath(shell, binDirs, rest, homeDir(session))
    for (const dir of shell === 'cmd' ? binDirs.filter((it) => isUnsafeInCmd(it, homeDir(session))) : [])
      session.emit({ type: 'warning', message: `cmd may misread \`${systemForm(dir)}\`, so put that on PATH yourself` })
    const cache = cacheHome((name) => reader.env(name), session.cwd)
    return { path: dirs.map(systemForm).join(delimiter), binDirs, searchPath, defaultWorkspace, triple, cache, script }
  })
}

/** Each step of a GitHub workflow is another shell, whose `PATH` gets the lines of a file. */
function addToWorkflowPath({ reader }: Context, dir: string): void {
  const file = reader.env('GITHUB_ACTIONS') === 'true' && reader.env('GITHUB_PATH')
  if (file) appendFileSync(file, `${systemForm(dir)}\n`)
}
