import type { Origin } from '../workspace/records'
import type { Pins } from './lock'

/** A package whose sources are on this machine. */
export interface Located {
  kind: 'plain' | 'cargo'
  /** A Cargo package's real ID is its name, which only its manifest tells. */
  id: string
  dir: string
  /** The version, where its directory or its source states one. */
  version?: string
  /** For a package that is one source file. */
  file?: string
  /** A member to choose from the Cargo workspace in `dir`. */
  member?: string
  /** The version that was asked for, which a Cargo package has yet to be checked against. */
  asked?: string
  /** The workspace whose `src/` holds it. */
  workspace?: string
  /** Where its siblings are looked up: a workspace's `src/`, a repository, or a loose package's own directory. */
  scope: Scope
  /** The directory that its files are named from: its workspace, its repository or its own. */
  anchor: string
  origin: Origin
  /** The registry that a `crate:` package came from. */
  registry?: string
  /** For a pinned tool, the versions to keep if it has no lock of its own. */
  pins?: Pins
}

export interface Scope {
  dir: string
  /** What the IDs of the packages in it begin with. */
  id: string
}

export function isFetched({ origin }: Located): boolean {
  return origin.type !== 'local'
}

/** The commit or checksum that identifies a fetched package's content; empty for a local one. */
export function revisionOf({ origin }: Pick<Located, 'origin'>): string {
  return origin.type === 'local' ? '' : origin.type === 'git' ? origin.commit : origin.checksum
}

export function joinId(...parts: string[]): string {
  return parts.filter((part) => part !== '' && part !== '.').join('/')
}

/** Identifies a located package: two with the same key are one package. */
export function keyOf({ dir, file, member }: Located): string {
  return `${file ?? dir}\0${member ?? ''}`
}
