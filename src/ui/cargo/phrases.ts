/** How Cargo names packages, crates and failures. Tools match these texts, so they are exact. */
import { constants } from 'node:os'
import { plural } from '../../base/text'
import {
  packageTitle,
  type FailedInstall,
  type FailedProcess,
  type FailedScript,
  type FailedTest,
  type MessageCount,
  type UnitFacts,
} from '../../base/unit-facts'
import { commandLine } from './blanks'

/** The signals that Cargo names, and what it adds to each name. */
const SIGNALS: Partial<Record<NodeJS.Signals, string>> = {
  SIGABRT: 'process abort signal',
  SIGALRM: 'alarm clock',
  SIGBUS: 'access to undefined memory',
  SIGFPE: 'erroneous arithmetic operation',
  SIGHUP: 'hangup',
  SIGILL: 'illegal instruction',
  SIGINT: 'terminal interrupt signal',
  SIGKILL: 'kill',
  SIGPIPE: 'write on a pipe with no one to read',
  SIGQUIT: 'terminal quit signal',
  SIGSEGV: 'invalid memory reference',
  SIGSYS: 'bad system call',
  SIGTERM: 'termination signal',
  SIGTRAP: 'trace/breakpoint trap',
}

function targetName({ kind, name }: UnitFacts): string {
  return kind === 'lib' ? 'lib' : kind === 'script' ? 'build script' : `${kind} "${name}"`
}

function crateTitle(unit: UnitFacts): string {
  const mode = unit.withTests ? ' test' : unit.action === 'document' ? ' doc' : ''
  return `\`${unit.package}\` (${targetName(unit)}${mode})`
}

export function warningSummary({ unit, rendered, duplicates, fixable, errors }: MessageCount): string {
  const shared = duplicates > 0 ? ` (${plural(duplicates, 'duplicate')})` : ''
  const fix =
    fixable > 0 && errors === 0 ? ` (run \`${fixCommand(unit)}\` to apply ${plural(fixable, 'suggestion')})` : ''
  return `${crateTitle(unit)} generated ${plural(rendered, 'warning')}${shared}${fix}`
}

function fixCommand(unit: UnitFacts): string {
  return [
    unit.clippy ? 'cargo clippy --fix' : 'cargo fix',
    ...(unit.kind === 'script' ? [] : [`--${targetName(unit)}`]),
    `-p ${unit.package}`,
    ...(unit.withTests ? ['--tests'] : []),
    ...(unit.clippy ? ['--', unit.clippy.join(' ')] : []),
  ].join(' ')
}

export function unitFailure({ unit, errors, warnings }: MessageCount): string {
  if (unit.action === 'run') return `failed to run custom build command for \`${packageTitle(unit)}\``
  if (unit.action === 'document') return `could not document \`${unit.package}\``
  const cause = errors > 0 ? ` due to ${plural(errors, 'previous error')}` : ''
  return `could not compile ${crateTitle(unit)}${cause}${warnings > 0 ? `; ${plural(warnings, 'warning')} emitted` : ''}`
}

export function processFailure({ command, code, signal }: FailedProcess): string {
  const meaning = signal && SIGNALS[signal]
  const status = signal
    ? `signal: ${constants.signals[signal]}${meaning ? `, ${signal}: ${meaning}` : ''}`
    : `exit status: ${code}`
  return `process didn't exit successfully: \`${commandLine(command)}\` (${status})`
}

export function scriptFailure(script: FailedScript): string {
  const streams = (['stdout', 'stderr'] as const).filter((name) => script[name].trim() !== '')
  return [processFailure(script), ...streams.map((name) => `--- ${name}\n${script[name]}`)].join('\n')
}

export function installFailure({ title, targetDir }: FailedInstall): string {
  if (targetDir === undefined) return `failed to compile \`${title}\``
  return [
    `failed to compile \`${title}\`, intermediate artifacts can be found at \`${targetDir}\`.`,
    'To reuse those artifacts with a future compilation, set the environment variable `CARGO_BUILD_BUILD_DIR` to that path.',
  ].join('\n')
}

/** What follows the first line of an error that has a cause. */
export function causedBy(cause: string): string {
  const lines = cause.replace(/\n$/, '').split('\n')
  return `\n\nCaused by:\n${lines.map((line) => line && `  ${line}`).join('\n')}`
}

export function rerunArguments({ packageArgs, targetArgs }: FailedTest): string {
  return `\`${[...packageArgs, ...targetArgs].join(' ')}\``
}
