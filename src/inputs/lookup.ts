/** Finds the home directory and programs, by the variables and files that an operation sees. */
import { homedir } from 'node:os'
import { os } from '../os'
import { delimiter, join, ownForm, resolve } from '../os/path'
import type { Context } from './context'
import type { Reader } from './reader'

export function homeDir({ reader }: Context): string {
  return ownForm(reader.env(os.homeVariable) || reader.env('USERPROFILE') || homedir())
}

/** A path as the user typed it, made absolute; a leading `~` is the home directory. */
export function userPath(context: Context, path: string): string {
  return /^~($|[\\/])/.test(path) ? join(homeDir(context), path.slice(1), '.') : resolve(context.cwd, path)
}

/** A path in the letter case that it has on the disk, so that a package has one ID however it is typed. */
export function inOwnCase(reader: Reader, path: string): string {
  const real = os.ignoresCase ? reader.realpath(path) : path
  return real.toLowerCase() === path.toLowerCase() ? real : path
}

/** The file that starting `program` would run. */
export function which({ reader, cwd }: Context, program: string, skip?: (path: string) => boolean): string | undefined {
  const dirs = /[\\/]/.test(program) ? [cwd] : (reader.env('PATH') ?? '').split(delimiter).filter(Boolean)
  const name = os.programFile(program)
  return findProgram(
    reader,
    dirs.map((dir) => resolve(cwd, dir)),
    name,
    skip,
  )
}

/** The first program of this name in some absolute directories. */
export function findProgram(
  reader: Reader,
  dirs: string[],
  name: string,
  skip?: (path: string) => boolean,
): string | undefined {
  return dirs.map((dir) => resolve(dir, name)).find((path) => reader.isRunnable(path) && !skip?.(path))
}
