import { toTpkgError } from '../base/errors'

/** `warning`: builds work, but less well or not as you may think. `problem`: something fails, or goes unused. */
export type FindingStatus = 'ok' | 'warning' | 'problem' | 'skipped'

export type FindingName =
  | 'node'
  | 'sqlite'
  | 'rustc'
  | 'cargo'
  | 'cc'
  | 'git'
  | 'build'
  | 'cache'
  | 'observation'
  | 'remote-cache'
  | 'engine'
  | 'path'

/** What one check has found. */
export interface Finding {
  name: FindingName
  status: FindingStatus
  message: string
  /** The program, file or directory that it is about. */
  path: string | null
  /** Every warning and problem has one. */
  remedy: string | null
}

export type CheckResult = Omit<Finding, 'name'>

export function ok(message: string, path?: string): CheckResult {
  return { status: 'ok', message, path: path ?? null, remedy: null }
}

export function skipped(message: string): CheckResult {
  return { status: 'skipped', message, path: null, remedy: null }
}

export function warning(message: string, remedy: string, path?: string): CheckResult {
  return { status: 'warning', message, path: path ?? null, remedy }
}

export function problem(message: string, remedy: string, path?: string): CheckResult {
  return { status: 'problem', message, path: path ?? null, remedy }
}

/** Turns an error into a problem, with `remedy` if the error has no hint. A cancellation is rethrown. */
export function problemOf(caught: unknown, remedy: string, path?: string): CheckResult {
  const error = toTpkgError(caught)
  if (error.code === 'cancelled') throw error
  return problem([error.message, ...error.details.slice(0, 3)].join('\n'), error.hint ?? remedy, path)
}
