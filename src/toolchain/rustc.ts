/** Finds the compiler, and asks it about itself once. */
import { outputLines, TpkgError } from '../base/errors'
import { sha256 } from '../files/hash'
import { ancestors, isShim } from '../files/paths'
import type { Context } from '../inputs/context'
import { homeDir, which } from '../inputs/lookup'
import { os } from '../os'
import type { Env } from '../os/operating-system'
import { basename, dirname, join, ownForm } from '../os/path'
import { runProbe } from '../process/probe'
import type { Session } from '../workcache/cache'
import type { Declared } from '../workcache/inputs'
import type { Recorder } from '../workcache/recorder'
import { memoise } from '../workcache/work'
import { compareVersions } from '../workspace/versions'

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
const SELECTORS = ['rust-toolchain', 'rust-toolchain.toml']
const RUSTUP = os.programFile('rustup')
/** The first with edition 2024, which plain packages have. */
const OLDEST_RUST = '1.85'

/** The compiler to build with. `configured` is Cargo's `build.rustc`. */
export async function findToolchain(session: Session, configured: string | undefined): Promise<Toolchain> {
  return requireSupported(await findAnyToolchain(session, configured))
}

/** As `findToolchain`, but a compiler that is too old to build with is no error. */
export async function findAnyToolchain(session: Session, configured: string | undefined): Promise<Toolchain> {
  const found = findRustc(session, configured)
  if (isRustupProxy(session, found) || isCompilerItself(session, found)) {
    const known = await memoise(session, declaredChoice(session, found), (recorder) =>
      identify(session, found, recorder),
    )
    if (known.rustc === found || isCompilerItself(session, known.rustc)) return known
  }
  // A shim, such as a version manager's or a linked toolchain's, may pick another compiler at any time, so every build asks it.
  return identify(session, found)
}

/** As `findAnyToolchain`, but it needs no cache and trusts no earlier answer. */
export async function askToolchain(context: Context, configured: string | undefined): Promise<Toolchain> {
  return identify(context, findRustc(context, configured))
}

export function requireSupported(toolchain: Toolchain): Toolchain {
  if (isAtLeast(toolchain, OLDEST_RUST)) return toolchain
  throw new TpkgError('tool-not-found', `tpkg needs Rust ${OLDEST_RUST} or later, and this is ${releaseOf(toolchain)}`)
}

function findRustc(context: Context, configured: string | undefined): string {
  const name = context.reader.env('RUSTC') || configured || 'rustc'
  const found = which(context, name)
  if (!found) {
    throw new TpkgError('tool-not-found', `cannot find \`${name}\`, the Rust compiler`, {
      hint: 'install Rust with rustup and put it on PATH, or set RUSTC to the compiler',
    })
  }
  return found
}

/** All that decides which compiler a program leads to, if that program is rustup's proxy or the compiler itself. */
function declaredChoice(session: Session, found: string): Declared {
  const { reader, cwd } = session
  if (!isRustupProxy(session, found)) return { probe: 'rustc', program: [found, reader.realpath(found)] }
  const home = rustupHome(session)
  const settings = reader.looseText(join(home, 'settings.toml')) ?? ''
  const selectors = ancestors(cwd).flatMap((dir) => SELECTORS.map((file) => join(dir, file)))
  const installed = join(home, 'toolchains')
  return {
    probe: 'rustup',
    program: found,
    rustup: [home, settings, reader.env('RUSTUP_TOOLCHAIN') ?? '', /\[overrides\]\s*\S/.test(settings) ? cwd : ''],
    // `rustup toolchain link` points a name at another directory.
    toolchains: reader
      .list(installed)
      .flatMap(({ name, linked }) => (linked ? [name, reader.realpath(join(installed, name))] : name)),
    selectors: selectors.filter((path) => reader.isFile(path)).flatMap((path) => [path, reader.digest(path)]),
  }
}

/** Without a `recorder`, rustc's answers are themselves recorded as inputs, so that comparing a snapshot asks again. */
async function identify(session: Context, found: string, recorder?: Recorder): Promise<Toolchain> {
  const { reader, cwd } = session
  const answer = async (...args: string[]): Promise<string> => {
    const { code, stdout, stderr } = await runProbe(session, { program: found, args, cwd })
    if (code !== 0)
      throw new TpkgError('tool-not-found', `\`${found} ${args.join(' ')}\` failed`, { details: outputLines(stderr) })
    if (!recorder) reader.answered(cwd, found, args, stdout)
    return stdout
  }
  // The first question may make rustup download the toolchain, which two at once would both try to do.
  const first = answer('-vV')
  if (isRustupProxy(session, found)) await first
  const [verbose, printed] = await Promise.all([first, answer('--print', 'sysroot', '--print', 'cfg')])
  const [sysrootLine = '', ...cfgs] = outputLines(printed, Infinity)
  const sysroot = ownForm(sysrootLine)
  const host = /^host: (.+)$/m.exec(verbose)?.[1]?.trim()
  if (!host)
    throw new TpkgError('tool-not-found', `\`${found}\` does not answer as rustc does`, {
      details: outputLines(verbose),
    })

  // An unsupported compiler is not cached, since earlier releases of tpkg would use it without checking its version.
  if (recorder && !isAtLeast({ version: verbose }, OLDEST_RUST)) recorder.unstable = true

  const real = (await chosenByRustup(session, found)) ?? join(sysroot, 'bin', basename(found))
  const rustc = isRustupProxy(session, found) && reader.isFile(real) ? real : found
  recorder?.content(rustc, true)
  const parts = [
    verbose,
    reader.digest(rustc),
    ...(recorder ? [] : cfgs),
    ...compilerFiles(session, sysroot, host, verbose, recorder),
  ]
  const name = rustupName(session, found, rustc === found ? sysroot : dirname(dirname(rustc)))
  const env = name === undefined ? {} : { RUSTUP_TOOLCHAIN: name }
  return { rustc, sysroot, host, version: verbose.split('\n')[0] ?? '', identity: sha256(parts.join('\n')), env }
}

/**
 * The program that rustup's proxy starts, if that may not be the sysroot's: a toolchain that is linked, or is chosen by its
 * path, can have any program as its `rustc`.
 */
async function chosenByRustup(context: Context, found: string): Promise<string | undefined> {
  const { reader, cwd } = context
  if (!isRustupProxy(context, found)) return undefined
  const selectors = ancestors(cwd).flatMap((dir) => SELECTORS.map((file) => reader.looseText(join(dir, file))))
  const mayBeCustom =
    reader.list(join(rustupHome(context), 'toolchains')).some(({ linked }) => linked) ||
    [reader.env('RUSTUP_TOOLCHAIN'), ...selectors].some((choice) => /[\\/]/.test(choice ?? ''))
  const real = reader.realpath(found)
  const program = basename(real) === RUSTUP ? real : join(dirname(found), RUSTUP)
  const exit = mayBeCustom ? await runProbe(context, { program, args: ['which', 'rustc'], cwd }) : undefined
  return exit?.code === 0 ? ownForm(exit.stdout.trim()) : undefined
}

/** What rustup calls the toolchain in `sysroot`, if it is one of rustup's: installed, linked, or chosen by its path. */
function rustupName(context: Context, found: string, sysroot: string): string | undefined {
  const { reader } = context
  if (basename(dirname(sysroot)) === 'toolchains') return basename(sysroot)
  if (!isRustupProxy(context, found)) return undefined
  const installed = join(rustupHome(context), 'toolchains')
  const real = reader.realpath(sysroot)
  const link = reader.list(installed).find(({ name }) => reader.realpath(join(installed, name)) === real)
  return link?.name ?? (reader.isFile(join(sysroot, 'bin', os.programFile('cargo'))) ? sysroot : undefined)
}

function rustupHome(context: Context): string {
  return context.reader.env('RUSTUP_HOME') || join(homeDir(context), '.rustup')
}

/**
 * Identifies the compiler's libraries, which can change while the small `rustc` program does not. A release names its
 * commit, so their names and sizes are enough. A development build does not, so they are hashed.
 */
function compilerFiles(
  { reader }: Context,
  sysroot: string,
  host: string,
  verbose: string,
  recorder?: Recorder,
): string[] {
  const isRelease = /^commit-hash: [0-9a-f]+/m.test(verbose) && !/^release: .*-dev/m.test(verbose)
  const dirs = [
    join(sysroot, os.sharedLibraryDir),
    ...(isRelease ? [] : [join(sysroot, 'lib', 'rustlib', host, 'lib')]),
  ]
  return dirs.flatMap((dir) => {
    recorder?.listing(dir, true)
    const files = reader.list(dir).filter(({ name }) => /^(lib)?(rustc_driver|std|core|alloc)-/.test(name))
    return files.map(({ name }) => {
      const path = join(dir, name)
      if (isRelease) recorder?.path('size', path)
      else recorder?.content(path, true)
      return `${name} ${isRelease ? reader.size(path) : reader.digest(path)}`
    })
  })
}

function isCompilerItself({ reader }: Session, path: string): boolean {
  return reader.isDir(join(reader.realpath(path), '..', '..', 'lib', 'rustlib'))
}

/** Whether a program is a link to rustup or a copy of it. Calling the real tool instead saves a process each time. */
function isRustupProxy({ reader }: Context, path: string): boolean {
  return basename(reader.realpath(path)) === RUSTUP || reader.size(join(dirname(path), RUSTUP)) === reader.size(path)
}

/** Another program of the toolchain, such as `rustdoc`: the one that `variable` names, else the compiler's own. */
export function findTool(session: Context, toolchain: Toolchain, name: string, variable?: string): string | undefined {
  const chosen = variable && session.reader.env(variable)
  const isOurs = (path: string | undefined): boolean =>
    name === 'cargo' && !!path && isShim(session.reader.realpath(path))
  if (chosen && !isOurs(which(session, chosen))) return which(session, chosen)
  const own = which(session, join(toolchain.sysroot, 'bin', name))
  const onPath = which(session, name, isOurs)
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

/** The compiler's version as three numbers, as `rust-version` is compared with it. */
export function releaseOf({ version }: Pick<Toolchain, 'version'>): string {
  return /\d+\.\d+\.\d+/.exec(version)?.[0] ?? '1.999.0'
}

export function isAtLeast(toolchain: Pick<Toolchain, 'version'>, release: string): boolean {
  return compareVersions(releaseOf(toolchain), release) >= 0
}

export function isNightly({ version }: Toolchain): boolean {
  return /-(nightly|dev)/.test(version)
}
