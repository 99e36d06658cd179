import type { FailedInstall, FailedScript, FailedUnit } from './unit-facts'

/** What went wrong, as a name that programs can rely on. */
export type ErrorCode =
  | 'usage'
  | 'invalid-id'
  | 'invalid-source'
  | 'invalid-file'
  | 'package-not-found'
  | 'version-not-found'
  | 'import-not-found'
  | 'ambiguous-package'
  | 'import-cycle'
  | 'tool-not-found'
  | 'target-not-installed'
  | 'fetch-failed'
  | 'offline'
  | 'locked'
  | 'checksum-mismatch'
  | 'invalid-archive'
  | 'cargo-failed'
  | 'unsupported'
  | 'cannot-confine'
  | 'compile-failed'
  | 'script-failed'
  | 'no-such-target'
  | 'file-conflict'
  | 'not-installed'
  | 'still-needed'
  | 'io'
  | 'cancelled'
  | 'internal'

/** Every failure that tpkg reports. Its texts never hold a URL's credentials. */
export class TpkgError extends Error {
  override readonly name = 'TpkgError'
  readonly code: ErrorCode
  /** What to do about it. */
  readonly hint: string | undefined
  /** Further lines: the place, what was searched, another program's own words. */
  readonly details: readonly string[]
  /** @internal The units of the build that failed, in the order in which they did. */
  declare failedUnits?: FailedUnit[]
  /** @internal How the script ended, if this is the failure of one. */
  declare failedScript?: FailedScript
  /** @internal What Cargo says, if this is a script's output that it refuses. */
  declare scriptRefusal?: string
  /** @internal It comes from a question to a tool, so no unit has failed, whatever the code. */
  declare isFromProbe?: boolean
  /** @internal The package that was being installed. */
  declare failedInstall?: FailedInstall

  constructor(code: ErrorCode, message: string, more: { hint?: string; details?: string[]; cause?: unknown } = {}) {
    super(redact(message), { cause: more.cause })
    this.code = code
    this.hint = more.hint && redact(more.hint)
    this.details = (more.details ?? []).map(redact)
  }

  /** The exit code of the command line for this error. */
  get exitCode(): number {
    if (this.code === 'cancelled') return 130
    return this.code === 'usage' || this.code === 'invalid-id' ? 2 : 65
  }
}

/** Hides the credentials of every URL in `text`, and its query, which may hold a token. */
export function redact(text: string): string {
  return withoutCredentials(text).replace(/((?<![\w+])https?:\/\/[^\s?`'"]*\?)(?!sha256=)[^\s#`'"]+/gi, '$1…')
}

/** Removes the user name and password from every URL in `text`, apart from a bare ssh user. */
export function withoutCredentials(text: string): string {
  return text.replace(/\b([a-z][a-z0-9+.-]*:\/\/)([^\s/]*)@/gi, (whole, scheme: string, user: string) =>
    scheme.includes('ssh') && !user.includes(':') ? whole : scheme,
  )
}

export function errno(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | undefined)?.code
  return typeof code === 'string' ? code : undefined
}

export function messageOf(error: unknown): string {
  return (error instanceof Error && (error.message || errno(error))) || String(error)
}

export function cancelled(): TpkgError {
  return new TpkgError('cancelled', 'interrupted')
}

export function throwIfCancelled(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw cancelled()
}

/** The last lines that another program printed, as `details`. */
export function outputLines(text: string, most = 200): string[] {
  return text.trim() === '' ? [] : text.trimEnd().split(/\r?\n/).slice(-most)
}

const FULL = ['no space left on the device', 'free some space; `tpkg cache gc` trims the cache'] as const
const DENIED = ['permission denied', 'check the permissions, or choose another place'] as const
const IO_CAUSES: Record<string, readonly [cause: string, hint: string]> = {
  EACCES: DENIED,
  EPERM: DENIED,
  EROFS: ['read-only file system', 'choose a place that can be written'],
  ENOSPC: FULL,
  EDQUOT: FULL,
  ENOTDIR: ['a file stands where a directory is needed', 'move that file away'],
  EEXIST: ['something else is in the way', 'move it away'],
  EISDIR: ['a directory stands where a file is needed', 'move that directory away'],
  ENOENT: ['no such file or directory', 'check the path'],
}

/** Adds facts for the command line to an error. They are not enumerable, so a caller that logs the error does not show them. */
export function withFacts(
  error: TpkgError,
  facts: Pick<TpkgError, 'failedUnits' | 'failedScript' | 'scriptRefusal' | 'failedInstall' | 'isFromProbe'>,
): TpkgError {
  for (const [name, value] of Object.entries(facts)) Object.defineProperty(error, name, { value, configurable: true })
  return error
}

/** Gives an error another hint, if there is one to give. */
export function withHint(error: TpkgError, hint: string | undefined): TpkgError {
  return hint ? Object.assign(error, { hint }) : error
}

/** Turns anything thrown into the one error class. */
export function toTpkgError(error: unknown): TpkgError {
  if (error instanceof TpkgError) return error
  const { syscall, path, dest } = (error ?? {}) as { syscall?: string; path?: string; dest?: string }
  if (syscall === undefined) {
    if (error instanceof Error && error.name === 'AbortError') return cancelled()
    return new TpkgError('internal', messageOf(error), {
      hint: 'this is a fault in tpkg; please report it',
      cause: error,
    })
  }
  const [cause, hint] = IO_CAUSES[errno(error) ?? ''] ?? [messageOf(error), undefined]
  const target = dest ?? path
  const verb = /^(read|scandir|l?stat|realpath)/.test(syscall) ? 'read' : syscall === 'open' ? 'open' : 'write'
  return new TpkgError('io', `cannot ${verb} ${target ? `\`${target}\`` : 'a file'}: ${cause}`, { hint, cause: error })
}

/** For something that Cargo may be able to do. `what` follows "tpkg does not handle". */
export function unsupported(what: string): TpkgError {
  return new TpkgError('unsupported', `tpkg does not handle ${what}`)
}

/** For a line of `tpkg cargo` that Cargo refuses too. It is handed over without a note, and Cargo gives the reason. */
export function refused(what: string): TpkgError {
  return new TpkgError('usage', `Cargo is expected to refuse ${what}`)
}

/** Whether the error is that of a unit which ran and failed, as opposed to one from locating or planning. */
export function isBuildFailure(error: unknown): boolean {
  return error instanceof TpkgError && !error.isFromProbe && ['compile-failed', 'script-failed'].includes(error.code)
}

/** `TPKG_VERIFY` has found that a short way gives another answer than the long one. Cargo is not asked to take over. */
export class Mismatch extends TpkgError {
  constructor(message: string, details: string[]) {
    super('internal', message, { details, hint: 'this is a fault in tpkg; please report it' })
  }
}
