/** Files on Windows, where one that is open or running cannot be replaced or removed, and a symbolic link needs a privilege. */
import { randomBytes } from 'node:crypto'
import { copyFileSync, linkSync, lstatSync, readlinkSync, renameSync, rmSync, statSync, symlinkSync } from 'node:fs'
import { attempt } from '../../base/attempt'
import { errno } from '../../base/errors'
import { dirname, folded, join, resolve } from '../path'

/** A virus scanner or an indexer holds a new file open for a moment. These pauses come to about two seconds. */
const PAUSES_MS = [1, 5, 20, 50, 100, 200, 400, 600, 600]

/** A directory is not empty while a removed file in it is still open. */
export function isInUse(error: unknown): boolean {
  return ['EPERM', 'EACCES', 'EBUSY', 'ENOTEMPTY'].includes(errno(error) ?? '')
}

/** Tries an action again while it fails in a way that `mayPass`. */
export function patiently<T>(action: () => T, mayPass = isInUse): T {
  for (const ms of PAUSES_MS) {
    try {
      return action()
    } catch (error) {
      if (!mayPass(error)) throw error
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms)
    }
  }
  return action()
}

export function move(from: string, to: string): void {
  patiently(() => renameSync(from, to))
}

/**
 * A running program can still be renamed. It gets a temporary file's name, under which a later command removes it. A junction
 * cannot be renamed over either, and goes the same way.
 */
function moveAside(path: string): string {
  const aside = join(dirname(path), `.tpkg-tmp-${process.pid}-${randomBytes(8).toString('hex')}`)
  renameSync(path, aside)
  return aside
}

export function replaceFile(from: string, to: string): void {
  patiently(() => {
    try {
      return renameSync(from, to)
    } catch (error) {
      if (!isInUse(error) || lstatSync(to, { throwIfNoEntry: false })?.isDirectory() !== false) throw error
    }
    const aside = moveAside(to)
    try {
      renameSync(from, to)
    } catch (error) {
      renameSync(aside, to)
      throw error
    }
    attempt(() => rmSync(aside))
  })
  // Renaming one name of a file over another of its names leaves both.
  attempt(() => rmSync(from, { force: true }))
}

export function removeFile(path: string): void {
  patiently(() => {
    try {
      rmSync(path, { force: true })
    } catch (error) {
      if (!isInUse(error)) throw error
      moveAside(path)
    }
  })
}

/** A directory gets a junction, and a file a hard link or else a copy. */
export function link(target: string, path: string): void {
  const file = resolve(dirname(path), target)
  if (!statSync(file).isDirectory()) {
    try {
      return linkSync(file, path)
    } catch {
      return copyFileSync(file, path)
    }
  }
  symlinkSync(file, path, 'junction')
  // Some file systems have no junctions, and not all of those say so.
  if (attempt(() => lstatSync(path).isSymbolicLink())) return
  attempt(() => rmSync(path, { recursive: true }))
  throw Object.assign(new Error('this file system has no junctions'), { code: 'ENOTSUP', syscall: 'symlink', path })
}

export function isLinkTo(path: string, target: string): boolean {
  const file = resolve(dirname(path), target)
  const junction = attempt(() => readlinkSync(path))
  if (junction !== undefined) return folded(resolve(junction)) === folded(file)
  const [own, other] = [path, file].map((it) => attempt(() => statSync(it, { bigint: true })))
  // A copy keeps the time of its file.
  return own?.isFile() === true && own.size === other?.size && own.mtimeNs === other.mtimeNs
}
