/** What tpkg reads of a file's status. Node's own has four dates beside it, which take longer to make than the look does. */
import { constants, lstatSync, statSync } from 'node:fs'
import { addon } from './addon'

const { S_IFMT, S_IFREG, S_IFDIR, S_IFLNK, S_IFIFO } = constants

export interface Stats {
  readonly mode: number
  readonly size: number
  readonly ino: number
  readonly uid: number
  readonly rdev: number
  readonly mtimeMs: number
  readonly ctimeMs: number
  isFile(): boolean
  isDirectory(): boolean
  isSymbolicLink(): boolean
  isFIFO(): boolean
}

const fields = new Float64Array(7)

/** It takes the `fields` that the addon has just filled in. */
class AddonStats implements Stats {
  readonly mode = fields[0] ?? 0
  readonly size = fields[1] ?? 0
  readonly ino = fields[2] ?? 0
  readonly uid = fields[3] ?? 0
  readonly rdev = fields[4] ?? 0
  readonly mtimeMs = fields[5] ?? 0
  readonly ctimeMs = fields[6] ?? 0

  isFile(): boolean {
    return (this.mode & S_IFMT) === S_IFREG
  }

  isDirectory(): boolean {
    return (this.mode & S_IFMT) === S_IFDIR
  }

  isSymbolicLink(): boolean {
    return (this.mode & S_IFMT) === S_IFLNK
  }

  isFIFO(): boolean {
    return (this.mode & S_IFMT) === S_IFIFO
  }
}

/** Returns nothing for a path that cannot be looked at, whatever the reason. */
export function look(path: string, how: 'stat' | 'lstat'): Stats | undefined {
  const own = addon()
  if (own) return own[how](path, fields) ? new AddonStats() : undefined
  try {
    return (how === 'stat' ? statSync : lstatSync)(path, { throwIfNoEntry: false })
  } catch {
    return undefined
  }
}
