/** Puts stored outputs where users and scripts can reach them: always as copies, so that no write harms the store. */
import { chmodSync, renameSync, rmSync, statSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { errno } from '../base/errors'
import { digestLargeFile, sha256 } from '../files/hash'
import { statOf } from '../files/status'
import {
  cloneFile,
  makeDir,
  moveIntoPlace,
  succeeds,
  sweepTemporaries,
  temporaryBeside,
  writeAtomically,
} from '../files/write'
import { os } from '../os'
import type { Session } from './cache'
import { filesOf, type FileOutput, type StoredResult } from './results'
import { StoreMiss } from './store'

/** A stored file to copy out. It is hashed on the way unless it is `trusted`, as one that was just made is. */
export interface CopySource {
  path: string
  file: FileOutput
  trusted: boolean
  /** A copy that has already been made near the destination. The first caller moves it into place instead of copying. */
  copy?: string
}

/** The permissions that the umask allows. Node has no safe way to read the umask, so this looks at a new directory. */
function permitted({ scratch }: Session['cache']): number {
  return statSync(scratch.dir).mode & 0o777
}

async function copyOut({ cache }: Session, { path, file, trusted, copy }: CopySource, to: string): Promise<void> {
  try {
    const copying = copy !== undefined && succeeds(() => renameSync(copy, to)) ? undefined : cloneFile(path, to)
    const [digest] = await Promise.all([trusted ? file.digest : digestLargeFile(path), copying])
    if (digest !== file.digest) {
      cache.store.remove(file.digest)
      cache.damaged()
      throw new StoreMiss()
    }
  } catch (error) {
    rmSync(to, { force: true })
    throw errno(error) === 'ENOENT' && !statOf(path) ? new StoreMiss() : error
  }
  chmodSync(to, (file.executable ? 0o777 : 0o666) & permitted(cache))
}

/** Prepares a copy beside `path`, unless the right bytes are there already. Calling `commit` moves it into place. */
export async function stage(session: Session, source: CopySource, path: string): Promise<Staged | undefined> {
  const { reader } = session
  const runnable = !source.file.executable || reader.isRunnable(path)
  if (runnable && reader.digest(path) === source.file.digest) return undefined
  reader.forget(path)
  const temporary = temporaryBeside(path)
  await copyOut(session, source, temporary).catch((error: unknown) => {
    throw Object.assign(error as Error, { dest: path })
  })
  return {
    commit: () => {
      moveIntoPlace(temporary, path)
      reader.wrote(path, source.file.digest)
      if (source.file.executable) reader.isRunnable(path)
    },
    abandon: () => rmSync(temporary, { force: true }),
  }
}

export interface Staged {
  commit: () => void
  abandon: () => void
}

/** Returns whether the file had to be written. */
export async function restoreFile(session: Session, source: CopySource, path: string): Promise<boolean> {
  const staged = await stage(session, source, path)
  if (!staged) return false
  try {
    staged.commit()
  } catch (error) {
    staged.abandon()
    throw error
  }
  return true
}

/**
 * Calls `body` with a path beside `path` that holds these bytes and that no other command will replace. It is a hard
 * link to the file at `path` if that is still the right one, and otherwise a copy. Its name ends in `id`, which is 16 hex
 * digits, as the name of a test program does under Cargo.
 */
export async function withOwnCopy<T>(
  session: Session,
  source: CopySource,
  path: string,
  id: string,
  body: (own: string) => Promise<T>,
): Promise<T> {
  const { reader } = session
  sweepTemporaries(dirname(path))
  const own = `${temporaryBeside(path, basename(path))}-${id}`
  const identity = (file: string): string => [statOf(file)].map((it) => `${it?.ino} ${it?.size} ${it?.mtimeMs}`).join()
  const before = identity(path)
  const isRight = reader.digest(path) === source.file.digest
  try {
    if (!isRight || !succeeds(() => os.hardLink(path, own)) || identity(own) !== before) {
      rmSync(own, { force: true })
      await copyOut(session, source, own)
    }
    return await body(own)
  } finally {
    rmSync(own, { force: true })
    // Linking changed the file's ctime, so its new stamp is recorded, or the next build would hash it again.
    if (isRight && identity(path) === before) reader.wrote(path, source.file.digest)
  }
}

/** Fills an empty directory. Links are made last, so that nothing is written through one. */
export async function restoreTree(session: Session, result: StoredResult, dir: string): Promise<void> {
  const { store, results } = session.cache
  for (const output of result.outputs) makeDir(join(dir, output.type === 'dir' ? output.name : dirname(output.name)))
  try {
    for (const file of filesOf(result)) {
      await copyOut(session, { path: store.path(file.digest), file, trusted: false }, join(dir, file.name))
    }
  } catch (error) {
    if (error instanceof StoreMiss && results.get(result.id)) {
      session.cache.damaged()
      results.remove([result.id])
    }
    throw error
  }
  for (const output of result.outputs) if (output.type === 'link') os.symlink(output.target, join(dir, output.name))
}

/** Writes a small file of tpkg's own making, unless it holds this text already. */
export function writeIfChanged({ reader }: Session, path: string, text: string): void {
  if (reader.digest(path) === sha256(text)) return
  reader.forget(path)
  writeAtomically(path, text)
  reader.wrote(path, sha256(text))
}
