/** Runs Cargo, which tpkg asks only to resolve and to download. */
import { outputLines, redact, TpkgError } from '../system/errors'
import { byLine, runProcess } from '../system/process'
import { requireTool, type Toolchain } from '../toolchain/rustc'
import type { Session } from '../workcache/cache'
import { concealed, type Declared } from '../workcache/inputs'
import type { CargoConfig } from './config'

export interface NetworkOptions {
  /** Make no connection. */
  offline?: boolean
  /** Fail rather than change a lock file. */
  locked?: boolean
}

export interface Cargo {
  session: Session
  toolchain: Toolchain
  config: CargoConfig
  network: NetworkOptions
}

function programOf({ session, toolchain }: Cargo): string {
  const hint = 'only Cargo packages and `crate:` IDs need it; install it with Rust, or set CARGO'
  return requireTool(session, toolchain, 'cargo', hint, 'CARGO')
}

/** `subject` is named if it fails. Cargo runs in the user's directory, so that it finds the user's configuration. */
export async function runCargo(cargo: Cargo, subject: string, args: string[], quiet = false): Promise<string> {
  const { session, toolchain, network } = cargo
  const stderrLines: string[] = []
  const onLine = (line: string): void => {
    const [, verb, rest] = /^ +(Updating|Downloading|Downloaded|Adding|Removing|Blocking) (.*)/.exec(line) ?? []
    if (!verb || !rest) stderrLines.push(line)
    else if (!quiet || verb.startsWith('Download')) session.emit({ type: 'status', verb, subject: redact(rest) })
  }
  const command = {
    program: programOf(cargo),
    args: [...args, '--color=never', ...(network.offline ? ['--offline'] : [])],
    cwd: session.cwd,
    env: { ...toolchain.env, RUSTC: toolchain.rustc, CARGO_CACHE_RUSTC_INFO: '0', CARGO_TERM_PROGRESS_WHEN: 'never' },
  }
  const exit = await runProcess(session, command, { mode: 'prompting', onStderr: byLine(onLine) })
  if (exit.code !== 0)
    throw new TpkgError('cargo-failed', `cannot resolve ${subject}`, { details: outputLines(stderrLines.join('\n')) })
  for (const line of quiet ? [] : stderrLines) {
    if (line.startsWith('warning: ')) session.emit({ type: 'warning', message: redact(line.slice('warning: '.length)) })
  }
  return exit.stdout
}

/** All that can change Cargo's answer, apart from the manifests. */
export function cargoInputs(cargo: Cargo): Declared {
  const { session, config, toolchain } = cargo
  const { observer } = session
  const variables = ['CARGO_REGISTR', 'CARGO_SOURCE_', 'CARGO_RESOLVER_', 'CARGO_PATCH_', 'CARGO_UNSTABLE_']
    .flatMap((prefix) => observer.envWithPrefix(prefix))
    .concat(['RUSTFLAGS', 'CARGO_ENCODED_RUSTFLAGS'].map((name) => [name, observer.env(name) ?? '']))
  return {
    cargo: [programOf(cargo), observer.size(programOf(cargo)), toolchain.identity, config.home],
    config: config.files.flatMap((path) => [path, observer.digest(path)]),
    variables: variables.map(([name, value]) => concealed(name, value)),
  }
}

export function isCargoFailure(error: unknown): boolean {
  return error instanceof TpkgError && error.code === 'cargo-failed'
}
