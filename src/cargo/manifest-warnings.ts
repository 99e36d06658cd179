/** Asks Cargo what it has to say about a workspace's manifests. */
import { outputLines, redact, TpkgError } from '../base/errors'
import type { WarningStage } from '../base/events'
import { unique } from '../base/text'
import { isWithin } from '../files/paths'
import { readToml, tableAt } from '../inputs/toml'
import { join } from '../os/path'
import type { Recorder } from '../workcache/recorder'
import { MANIFEST } from '../workspace/shape'
import { askCargo, type Cargo } from './client'
import { hasCargoLints } from './lints'
import { lockFileOf } from './lock-file'
import { SINCE } from './settings/table'

/** The part of an answer of `cargo metadata` that is looked at here. */
interface Workspace {
  workspace_root: string
  packages: { name: string; version: string; source: string | null; hints?: unknown }[]
  resolve: unknown
}

const ERROR = 'error: '
const WARNING = 'warning: '
const REFUSAL = /^error: (failed to parse manifest|could not parse .* \(manifest\))/
const COUNT = /^(warning|error): (could not parse )?\S+ \(manifest\) (generated|due to) \d+/
const ABOUT_OVERRIDES = /^warning: (package replacement|unused field in replacement|replacement for|path override)/

/**
 * `cargo metadata` is silent on unknown keys, Cargo's lints, and some manifests that `cargo build` refuses. `cargo fetch`
 * reports them first, and with `--frozen` it changes nothing. `workspace` is what `cargo metadata` answered to `args`.
 * Returns warnings without their label, and errors with theirs. Only `requireAccepted` fails on those, since other commands work.
 */
export async function manifestWarnings(
  cargo: Cargo,
  recorder: Recorder,
  manifest: string,
  workspace: Workspace,
  args: string[],
): Promise<string[]> {
  // Cargo has nothing to say about a crate that it has downloaded.
  if (!workspace.resolve && isWithin(manifest, join(cargo.config.home, 'registry'))) return []
  if (hasCargoLints(cargo.version)) recorder.env('CARGO_BUILD_WARNINGS')
  const settings = {
    ...cargo.config.values,
    ...(await readToml(cargo.session, join(workspace.workspace_root, MANIFEST))),
  }
  // Whether a patch is unused depends on the lock, which a `--no-deps` answer has not recorded as an input.
  if (!workspace.resolve && settings.patch) recorder.content(lockFileOf(cargo, workspace.workspace_root))
  const said = await messagesOf(cargo, manifest, ['fetch'])
  // `cargo fetch` does not check `[replace]` or `paths`.
  if (workspace.resolve && (settings.replace ?? settings.paths)) {
    const resolving = await messagesOf(cargo, manifest, ['metadata', '--format-version=1', ...args])
    said.push(...resolving.filter((text) => ABOUT_OVERRIDES.test(text)))
  }
  const messages = unique(said).filter((text) => !COUNT.test(text))
  // An unresolved workspace is one that is being installed, and before 1.98 `cargo install` accepts these manifests.
  const isStrict = Boolean(workspace.resolve) || cargo.version.minor >= SINCE.installChecksManifests
  const errors =
    isStrict && said.some((text) => REFUSAL.test(text)) ? messages.filter((text) => text.startsWith(ERROR)) : []
  const warnings = messages.filter((text) => text.startsWith(WARNING)).map((text) => text.slice(WARNING.length))
  return [...errors, ...warnings, ...idleHints(workspace)]
}

/** When Cargo gives one of these warnings. */
export function stageOf(warning: string): WarningStage {
  if (ABOUT_OVERRIDES.test(WARNING + warning)) return 'locked'
  return /^patch `.*` was not used/i.test(warning) ? 'resolving' : 'reading'
}

/** Fails if what `manifestWarnings` returned holds errors. */
export function requireAccepted(subject: string, messages: string[]): void {
  const errors = messages.filter((text) => text.startsWith(ERROR))
  if (errors.length > 0)
    throw new TpkgError('cargo-failed', `cannot resolve ${subject}`, { details: outputLines(errors.join('\n')) })
}

async function messagesOf(cargo: Cargo, manifest: string, args: string[]): Promise<string[]> {
  const all = [...args, '--frozen', '--manifest-path', manifest, '--config=term.quiet=false']
  const { lines } = await askCargo(cargo, all, 'downloads')
  const messages = `${lines.join('\n')}\n`.split(/^(?=(?:warning|error): )/m)
  return messages.map((text) => redact(text.replace(/\n$/, '')))
}

/** The warnings on `hints.mostly-unused`, which Cargo gives only when it compiles the package. */
function idleHints({ packages }: Workspace): string[] {
  return packages
    .filter(({ source, hints }) => source === null && (tableAt(hints)['mostly-unused'] ?? false) !== false)
    .map(({ name, version }) => `${name}@${version}: \`hints.mostly-unused\` is ignored, since it is unstable`)
}
