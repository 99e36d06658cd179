/** Writes, copies and removes files, so that nobody sees a part of one. */
import { randomUUID } from 'node:crypto'
import {
  chmodSync,
  constants,
  copyFile,
  copyFileSync,
  mkdirSync,
  renameSync,
  rmdirSync,
  rmSync,
  statfsSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs'
import { errno } from '../base/errors'
import { os } from '../os'
import { dirname, join, resolve } from '../os/path'
import { isWithin } from './paths'
import { entriesOf, LARGE_FILE, lstatOf, realpathOf, statOf, targetOf, walk } from './status'

const TEMPORARY = /\.tpkg-tmp-(\d+)(-[0-9a-f]{16})+(\.exe)?$/

export function randomName(): string {
  return randomUUID().replaceAll('-', '').slice(-16)
}

export function makeDir(dir: string): string {
  mkdirSync(dir, { recursive: true })
  return dir
}

/** A free name beside `path`, from which a rename is atomic. */
export function temporaryBeside(path: string, stem = ''): string {
  return join(makeDir(dirname(path)), `${stem}.tpkg-tmp-${process.pid}-${randomName()}`)
}

export function isTemporary(name: string): boolean {
  return TEMPORARY.test(name)
}

/** Removes the temporary files in `dir` whose process is gone. */
export function sweepTemporaries(dir: string): void {
  for (const { name } of entriesOf(dir)) {
    const owner = TEMPORARY.exec(name)?.[1]
    if (owner && !os.isAlive(Number(owner))) remove(join(dir, name))
  }
}

function replace(path: string, create: (temporary: string) => void): void {
  const temporary = temporaryBeside(path)
  try {
    create(temporary)
    os.replaceFile(temporary, path)
  } catch (error) {
    remove(temporary)
    throw Object.assign(error as Error, { dest: path })
  }
}

/** Readers see the old content or the new, never a part. `durable` also waits for the disk. */
export function writeAtomically(path: string, data: string | Uint8Array, durable = false): void {
  replace(path, (temporary) => writeFileSync(temporary, data, { flush: durable }))
}

/** Writes a private file that only saves time, and ignores any failure. The file is absent for an instant. */
export function writeQuietly(path: string, data: string | Uint8Array): void {
  const temporary = `${path}.${process.pid}`
  succeeds(() => {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 })
    writeFileSync(temporary, data, { mode: 0o600 })
    // Removing first avoids a rename over the old file, for which ext4 would flush the new one to the disk.
    rmSync(path, { force: true })
    renameSync(temporary, path)
  })
}

export function linkAtomically(path: string, target: string): void {
  replace(path, (temporary) => os.link(target, temporary))
}

export function hardLinkAtomically(path: string, file: string): void {
  replace(path, (temporary) => os.hardLink(file, temporary))
}

/** Flags for a quick copy. Without `COPYFILE_EXCL` Node truncates the new file, which makes ext4 flush it to the disk. */
export const CLONE = constants.COPYFILE_FICLONE | constants.COPYFILE_EXCL

/** Copies a file to a free path, on another thread if it is large, and shares the blocks where the file system can. */
export async function cloneFile(from: string, to: string): Promise<void> {
  if (statSync(from).size < LARGE_FILE) return copyFileSync(from, to, CLONE)
  return new Promise((resolve, reject) => copyFile(from, to, CLONE, (error) => (error ? reject(error) : resolve())))
}

/** Moves a finished copy to `path`, with a current mtime that no other writer would give it. */
export function moveIntoPlace(copy: string, path: string): void {
  const now = (Date.now() + Math.random()) / 1000
  utimesSync(copy, now, now)
  os.replaceFile(copy, path)
}

export function succeeds(action: () => void): boolean {
  try {
    action()
    return true
  } catch {
    return false
  }
}

/**
 * Removes a file or tree of tpkg's own, even one in which a script left read-only directories. On Windows, what is open or running
 * stays for a later command to remove.
 */
export function remove(path: string): void {
  try {
    rmSync(path, { recursive: true, force: true, maxRetries: 3, retryDelay: 10 })
  } catch (error) {
    if (os.isInUse(error)) return removeUnused(path)
    for (const { name, stats } of walk(path)) if (stats.isDirectory()) chmodSync(join(path, name), 0o700)
    rmSync(path, { recursive: true, force: true })
  }
}

/** A file that is in use goes to a temporary name, so that nobody takes it for a part of what is made there next. */
function removeUnused(path: string): void {
  const entries = [...walk(path)].reverse().map(({ name, stats }) => [join(path, name), stats] as const)
  for (const [at, stats] of [...entries, [path, lstatOf(path)] as const]) {
    if (stats?.isDirectory() || isTemporary(at)) succeeds(() => (stats?.isDirectory() ? rmdirSync : rmSync)(at))
    else succeeds(() => os.removeFile(at))
  }
}

/** Removes `dir` and then its parents below `stop`, for as long as they are empty. */
export function pruneEmpty(dir: string, stop: string): void {
  for (let at = dir; at !== stop && isWithin(at, stop); at = dirname(at)) {
    try {
      rmdirSync(at)
    } catch (error) {
      if (errno(error) !== 'ENOENT') return
    }
  }
}

export function isFull(dir: string): boolean {
  const { bavail, bsize, blocks } = statfsSync(dir)
  return blocks > 0 && bavail * bsize < 4 << 20
}

/** Fails as a write would, if the disk that holds `dir` is all but full. */
export function requireRoom(dir: string): void {
  if (isFull(dir)) throw Object.assign(new Error('full'), { code: 'ENOSPC', syscall: 'write', path: dir })
}

/** The file that a write to `path` should replace. A link that leads nowhere yet is followed too. */
export function throughLinks(path: string): string {
  const target = targetOf(path)
  return target !== '' && !statOf(path) ? resolve(realpathOf(dirname(path)), target) : realpathOf(path)
}
