/** Finds the compiler, and asks it about itself once. */
import { basename, dirname, join } from 'node:path'
import { outputLines, TpkgError } from '../system/errors'
import { statOf, type Env } from '../system/facts'
import { sha256 } from '../system/hash'
import { ancestors, homeDir, which } from '../system/paths'
import { runProcess } from '../system/process'
import type { Session } from '../workcache/cache'
import { memoise } from '../workcache/work'

export interface Toolchain {
  rustc: string
  sysroot: string
  host: string
  /** The first line of `rustc -vV`. */
  version: string
  /** The same for the same compiler, wherever it is installed. */
  identity: string
  /** Makes rustup choose this toolchain in any directory. */
  env: Env
}

/** Files by which a directory chooses its toolchain. */
const SELECTORS = ['rust-toolchain', 'rust-toolchain.toml', '.tool-versions']

export async function findToolchain(session: Session, configured: string | undefined): Promise<Toolchain> {
  const { observer, cwd } = session
  const name = observer.env('RUSTC') || configured || 'rustc'
  const found = which(session, name)
  if (!found) {
    throw new TpkgError('tool-not-found', `cannot find \`${name}\`, the Rust compiler`, {
      hint: 'install Rust with rustup and put it on PATH, or set RUSTC to the compiler',
    })
  }
  const rustupHome = observer.env('RUSTUP_HOME') || join(homeDir(session), '.rustup')
  const settings = observer.looseText(join(rustupHome, 'settings.toml')) ?? ''
  const selectors = ancestors(cwd).flatMap((dir) => SELECTORS.map((file) => join(dir, file)))
  const proxied = isRustupProxy(session, found)
  const declared = {
    probe: 'rustc',
    program: [found, proxied ? 'rustup' : observer.digest(found)],
    rustup: [
      rustupHome,
      settings,
      observer.env('RUSTUP_TOOLCHAIN') ?? '',
      /\[overrides\]\s*\S/.test(settings) ? cwd : '',
    ],
    selectors: selectors.filter((path) => observer.isFile(path)).flatMap((path) => [path, observer.digest(path)]),
  }

  return memoise(session, declared, async (job) => {
    const [verbose, printed] = await Promise.all([
      ask(session, found, ['-vV']),
      ask(session, found, ['--print', 'sysroot']),
    ])
    const sysroot = printed.trim()
    const real = join(sysroot, 'bin', basename(found))
    const rustc = proxied && statOf(real) ? real : found
    // A new release may leave the small `rustc` program as it was, but it renames the libraries beside it.
    job.file(join(sysroot, 'bin', 'rustc'), true)
    job.list(join(sysroot, 'lib'))
    const host = /^host: (.+)$/m.exec(verbose)?.[1]
    if (!host)
      throw new TpkgError('tool-not-found', `\`${found}\` does not answer as rustc does`, {
        details: outputLines(verbose),
      })
    const env = basename(dirname(sysroot)) === 'toolchains' ? { RUSTUP_TOOLCHAIN: basename(sysroot) } : {}
    const identity = sha256(verbose + observer.digest(rustc))
    return { rustc, sysroot, host: host.trim(), version: verbose.split('\n')[0] ?? '', identity, env }
  })
}

async function ask(session: Session, program: string, args: string[]): Promise<string> {
  const { code, stdout, stderr } = await runProcess(session, { program, args, cwd: session.cwd })
  if (code === 0) return stdout
  throw new TpkgError('tool-not-found', `\`${program} ${args.join(' ')}\` failed`, { details: outputLines(stderr) })
}

/** rustup's proxies are links to rustup itself. Going round them saves a process for every call. */
function isRustupProxy({ observer }: Session, path: string): boolean {
  const rustup = statOf(join(dirname(path), 'rustup'))
  return basename(observer.realpath(path)) === 'rustup' || (rustup !== undefined && rustup.ino === statOf(path)?.ino)
}

/** Another program of the toolchain, such as `rustdoc`: the one that `variable` names, else the compiler's own. */
export function findTool(session: Session, toolchain: Toolchain, name: string, variable?: string): string | undefined {
  const chosen = variable && session.observer.env(variable)
  if (chosen) return which(session, chosen)
  const own = which(session, join(toolchain.sysroot, 'bin', name))
  const onPath = which(session, name)
  // Cargo counts only if it is on PATH, and may be any version there.
  if (name === 'cargo' && !(onPath && isRustupProxy(session, onPath))) return onPath
  return own ?? onPath
}

export function requireTool(
  session: Session,
  toolchain: Toolchain,
  name: string,
  hint: string,
  variable?: string,
): string {
  const found = findTool(session, toolchain, name, variable)
  if (!found) throw new TpkgError('tool-not-found', `cannot find \`${name}\``, { hint })
  return found
}
