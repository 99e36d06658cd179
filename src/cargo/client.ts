/** Runs Cargo, which tpkg asks only to resolve and to download. */
import { outputLines, redact, TpkgError } from '../base/errors'
import { textOf } from '../inputs/toml'
import { resolve } from '../os/path'
import { runProbe } from '../process/probe'
import { byLine, type Exit } from '../process/run'
import { requireTool, type Toolchain } from '../toolchain/rustc'
import type { Session } from '../workcache/cache'
import { concealed, type Declared } from '../workcache/inputs'
import type { CargoConfig } from './config'
import type { CargoVersion } from './version'

export interface NetworkOptions {
  /** Make no connection. */
  offline?: boolean
  /** Fail rather than change a lock file. */
  locked?: boolean
  /** @internal Resolve anew whatever the lock file of a package to install says, as `cargo install` does. */
  ignoreLock?: boolean
  /** @internal Take vendored crates as they are, for a plan that is not going to be built. */
  ignoreChecksums?: boolean
  /** @internal Report the resolving of an install too, as `cargo install` does. */
  asCargo?: boolean
}

/** The setting with which Cargo chooses versions without regard to `rust-version`. */
export const ANY_RUST_VERSION = 'resolver.incompatible-rust-versions="allow"'

/** The argument with which Cargo chooses versions without regard to their age, for a Cargo that knows of a minimum. */
export function anyPublishAge({ version }: Cargo): string[] {
  const isKnown = version.minor >= 100 || (version.nightly && version.minor >= 98)
  return isKnown ? ['--config=resolver.incompatible-publish-age="allow"'] : []
}

export interface Cargo {
  session: Session
  toolchain: Toolchain
  version: CargoVersion
  config: CargoConfig
  network: NetworkOptions
  /** A lock file that overrides `resolver.lockfile-path`, for a workspace that is not the user's project. */
  lockFile?: string
}

/** The lock that Cargo is to use in place of the one beside a workspace's manifest, if there is one. */
export function lockElsewhere({ config, version, lockFile }: Cargo): string | undefined {
  const path = textOf(config.get('resolver', 'lockfile-path'))
  if (path === undefined) return undefined
  const isObeyed =
    version.minor >= 97 ||
    (version.nightly && [true, 'true'].includes(config.get('unstable', 'lockfile-path') as string))
  return isObeyed ? (lockFile ?? resolve(config.dir, path)) : undefined
}

function programOf({ session, toolchain }: Cargo): string {
  const hint = 'only Cargo packages and `crate:` IDs need it; install it with Rust, or set CARGO'
  return requireTool(session, toolchain, 'cargo', hint, 'CARGO')
}

/** How much of Cargo's progress in resolving is reported: all, all but the versions that it chooses, or only its downloads. `everything` adds its other work, and its warnings. */
export type Telling = 'all' | 'sources' | 'downloads' | 'everything'

const PROGRESS =
  /^ +(Updating|Skipping|Locking|Downloading|Downloaded|Unpacking|Adding|Removing|Downgrading|Blocking) (.*)/
const ANY_PROGRESS = /^(?=.{12} \S) +([A-Z][a-z]+) (.*)/
const TOLD: Record<Telling, RegExp> = {
  everything: /./,
  all: /./,
  sources: /^(?!Locking|Adding|Removing|Downgrading)/,
  downloads: /^(Download|Unpacking)/,
}

/** Returns Cargo's stdout, or fails with "cannot VERB SUBJECT". */
export async function runCargo(
  cargo: Cargo,
  subject: string,
  args: string[],
  telling: Telling = 'all',
  verb = 'resolve',
): Promise<string> {
  const { exit, lines } = await askCargo(cargo, args, telling)
  if (exit.code === 0 && telling === 'everything')
    for (const [, message = ''] of lines.join('\n').matchAll(/^warning: (.*(\n(?!warning: |note: ).+)*)/gm))
      cargo.session.emit({ type: 'warning', message: redact(message) })
  if (exit.code === 0) return exit.stdout
  throw new TpkgError('cargo-failed', `cannot ${verb} ${subject}`, { details: outputLines(lines.join('\n')) })
}

/** Returns how Cargo ended, and what it said besides its progress. */
export async function askCargo(
  cargo: Cargo,
  args: string[],
  telling: Telling,
): Promise<{ exit: Exit; lines: string[] }> {
  const { session, toolchain, network, config } = cargo
  const lines: string[] = []
  /** The lines of a warning that Cargo will try again, which is passed on once it is whole. */
  const retry: string[] = []
  const endRetry = (): void => {
    const message = redact(retry.splice(0).join('\n')).slice('warning: '.length)
    if (message && network.asCargo) session.emit({ type: 'warning', message, stage: 'fetching' })
  }
  const onLine = (line: string): void => {
    const [, verb, rest] = (telling === 'everything' ? ANY_PROGRESS : PROGRESS).exec(line) ?? []
    if (verb ?? /^(warning|error): /.test(line)) endRetry()
    if (retry.length > 0 || line.startsWith('warning: spurious network error')) retry.push(line)
    if (!verb || !rest) lines.push(line)
    else if (TOLD[telling].test(verb)) session.emit({ type: 'status', verb, subject: redact(rest) })
  }
  // The last `--config` outranks all other settings.
  const lock = cargo.lockFile && lockElsewhere(cargo)
  const settings = [...config.args, ...(lock ? [`--config=resolver.lockfile-path=${JSON.stringify(lock)}`] : [])]
  const command = {
    program: programOf(cargo),
    args: [...args, ...settings, '--color=never', ...(network.offline ? ['--offline'] : [])],
    cwd: config.dir,
    env: {
      ...toolchain.env,
      RUSTC: toolchain.rustc,
      CARGO_HOME: config.home,
      CARGO_CACHE_RUSTC_INFO: '0',
      CARGO_TERM_PROGRESS_WHEN: 'never',
    },
  }
  const exit = await runProbe(session, command, { onStderr: byLine(onLine) })
  endRetry()
  return { exit, lines }
}

/** These flags can set cfgs, which change what `--filter-platform` keeps. */
const FLAG_VARIABLES = ['RUSTFLAGS', 'CARGO_ENCODED_RUSTFLAGS', 'CARGO_BUILD_RUSTFLAGS']

/** All that can change Cargo's answer, apart from the manifests. */
export function cargoInputs(cargo: Cargo): Declared {
  const { session, config, toolchain, version } = cargo
  const { reader } = session
  const variables = ['CARGO_REGISTR', 'CARGO_SOURCE_', 'CARGO_RESOLVER_', 'CARGO_PATCH_', 'CARGO_UNSTABLE_']
    .flatMap((prefix) => reader.envWithPrefix(prefix))
    .concat(reader.envWithPrefix('CARGO_TARGET_').filter(([name]) => name.endsWith('_RUSTFLAGS')))
    .concat(FLAG_VARIABLES.map((name) => [name, reader.env(name) ?? '']))
  return {
    cargo: [programOf(cargo), reader.size(programOf(cargo)), String(version.minor), toolchain.identity, config.home],
    config: [
      ...config.files.flatMap((path) => [path, reader.digest(path)]),
      ...config.oldNames,
      ...config.args.map((arg) => concealed('--config', arg)),
    ],
    variables: variables.map(([name, value]) => concealed(name, value)),
  }
}

export function isCargoFailure(error: unknown): boolean {
  return error instanceof TpkgError && error.code === 'cargo-failed'
}

/** Cargo's flags for the options that are on. */
export function toggles(options: Record<string, boolean | undefined>): string[] {
  return Object.entries(options).flatMap(([name, isOn]) =>
    isOn ? `--${name.replace(/[A-Z]/g, (it) => `-${it.toLowerCase()}`)}` : [],
  )
}
