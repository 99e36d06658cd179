/** Puts stored outputs where users and scripts can reach them: as copies, so that no write harms the store. */
import { chmodSync, renameSync, rmSync, statSync } from 'node:fs'
import { errno } from '../base/errors'
import { digestLargeFile, sha256, type Digest } from '../files/hash'
import { statOf } from '../files/status'
import {
  cloneFile,
  hardLinkAtomically,
  linkAtomically,
  makeDir,
  moveIntoPlace,
  remove,
  succeeds,
  sweepTemporaries,
  temporaryBeside,
  writeAtomically,
} from '../files/write'
import { PATH_INPUTS } from '../inputs/kinds'
import { Reader } from '../inputs/reader'
import { os } from '../os'
import { basename, dirname, join } from '../os/path'
import type { Session } from './cache'
import { isPatched, patchedDigest, type Patch } from './patch'
import { filesOf, type FileOutput, type StoredResult } from './results'
import { StoreMiss } from './store'

/** A stored file to copy out. It is hashed on the way unless it is `trusted`, as one that was just made is. */
export interface CopySource {
  path: string
  file: FileOutput
  trusted: boolean
  /** A copy that has already been made near the destination. The first caller moves it into place instead of copying. */
  copy?: string
  patch?: Patch
}

/** The permissions that the umask allows. Node has no safe way to read the umask, so this looks at a new directory. */
function modeOf({ scratch }: Session['cache'], { executable }: FileOutput): number {
  return statSync(scratch.dir).mode & (executable ? 0o777 : 0o666)
}

/** Returns the digest of the copy. */
async function copyOut(
  { cache }: Session,
  { path, file, trusted, copy, patch }: CopySource,
  to: string,
): Promise<Digest> {
  let hasPatch: boolean
  try {
    const copying = copy !== undefined && succeeds(() => renameSync(copy, to)) ? undefined : cloneFile(path, to)
    const [digest] = await Promise.all([trusted ? file.digest : digestLargeFile(path), copying])
    if (digest !== file.digest) {
      cache.store.remove(file.digest)
      cache.damaged()
      throw new StoreMiss()
    }
    hasPatch = patch?.apply(to) ?? false
  } catch (error) {
    rmSync(to, { force: true })
    throw errno(error) === 'ENOENT' && !statOf(path) ? new StoreMiss() : error
  }
  chmodSync(to, modeOf(cache, file))
  return patch && hasPatch ? patchedDigest(file.digest, patch) : file.digest
}

function isCopyOf({ file, patch }: CopySource, digest: string): boolean {
  return digest === file.digest || (patch !== undefined && digest === patchedDigest(file.digest, patch))
}

/** Prepares a copy beside `path`, unless the right bytes are there already. Calling `commit` moves it into place. */
export async function stage(session: Session, source: CopySource, path: string): Promise<Staged | undefined> {
  const { reader } = session
  const runnable = !source.file.executable || reader.isRunnable(path)
  const present = runnable ? reader.digest(path) : 'none'
  if (isCopyOf(source, present)) return undefined
  reader.forget(path)
  const temporary = temporaryBeside(path)
  const digest = await copyOut(session, source, temporary).catch((error: unknown) => {
    throw Object.assign(error as Error, { dest: path })
  })
  // A patched file that has been touched has been hashed, and has to be compared with a new copy.
  const isSuspect = isPatched(digest) && !isPatched(present) && statOf(path)?.size === source.file.size
  if (isSuspect && (await digestLargeFile(temporary)) === present) {
    rmSync(temporary)
    reader.wrote(path, digest)
    reader.isRunnable(path)
    return undefined
  }
  return {
    commit: () => {
      moveIntoPlace(temporary, path)
      reader.wrote(path, digest)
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

/** As `restoreFile`, under several names, which share one file where hard links work. */
export async function restoreNames(
  session: Session,
  source: CopySource,
  [path = '', ...others]: string[],
): Promise<boolean> {
  const { reader } = session
  let written = await restoreFile(session, source, path)
  for (const other of others) {
    const digest = reader.digest(path)
    const linking = isCopyOf(source, digest) ? linkOver(reader, path, other) : 'failed'
    // Linking changed the file's ctime.
    if (linking === 'linked') reader.wrote(path, digest)
    if (linking === 'failed' ? await restoreFile(session, source, other) : linking === 'linked') written = true
  }
  return written
}

/** As `restoreFile`, but shares the stored file, whose seal shows any write. For intermediate files, which nobody edits. */
export async function linkStored(session: Session, source: CopySource, path: string): Promise<boolean> {
  const { reader, cache } = session
  const linking = cache.store.has(source.file) ? linkOver(reader, cache.store.path(source.file.digest), path) : 'failed'
  if (linking === 'linked') chmodSync(path, modeOf(cache, source.file))
  return linking === 'failed' ? restoreFile(session, source, path) : linking === 'linked'
}

/** Makes `path` a hard link to `file`. */
function linkOver(reader: Reader, file: string, path: string): 'kept' | 'linked' | 'failed' {
  const isLinked = PATH_INPUTS.inode(file) === PATH_INPUTS.inode(path)
  if (!isLinked && !succeeds(() => hardLinkAtomically(path, file))) return 'failed'
  reader.forget(path)
  reader.value('inode', path)
  return isLinked ? 'kept' : 'linked'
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
  const own = `${temporaryBeside(path, basename(path))}-${id}${path.endsWith('.exe') ? '.exe' : ''}`
  const identity = (file: string): string => [statOf(file)].map((it) => `${it?.ino} ${it?.size} ${it?.mtimeMs}`).join()
  const before = identity(path)
  const digest = reader.digest(path)
  const isRight = isCopyOf(source, digest)
  try {
    if (!isRight || !succeeds(() => os.hardLink(path, own)) || identity(own) !== before) {
      remove(own)
      await copyOut(session, source, own)
    }
    return await body(own)
  } finally {
    remove(own)
    // Linking changed the file's ctime, so its new stamp is recorded, or the next build would hash it again.
    if (isRight && identity(path) === before) reader.wrote(path, digest)
  }
}

/** Fills an empty directory. Links are made last, so that nothing is written through one. */
export async function restoreTree(session: Session, result: StoredResult, dir: string): Promise<void> {
  await restoreOutputs(session, result, dir, (source, path) => copyOut(session, source, path))
}

/** Gives a directory a result's outputs, each file through `put`. A result whose files are lost is dropped. */
export async function restoreOutputs(
  { cache }: Session,
  result: Pick<StoredResult, 'id' | 'outputs'>,
  dir: string,
  put: (source: CopySource, path: string) => Promise<unknown>,
): Promise<void> {
  const { store, results } = cache
  for (const output of result.outputs) makeDir(join(dir, output.type === 'dir' ? output.name : dirname(output.name)))
  try {
    for (const file of filesOf(result))
      await put({ path: store.path(file.digest), file, trusted: false }, join(dir, file.name))
  } catch (error) {
    if (error instanceof StoreMiss && results.get(result.id)) {
      cache.damaged()
      results.remove([result.id])
    }
    throw error
  }
  for (const link of result.outputs.filter((output) => output.type === 'link'))
    if (!os.isLinkTo(join(dir, link.name), link.target)) linkAtomically(join(dir, link.name), link.target)
}

/** Writes a small file of tpkg's own making, unless it holds this text already. */
export function writeIfChanged({ reader }: Session, path: string, text: string): void {
  if (reader.digest(path) === sha256(text)) return
  reader.forget(path)
  writeAtomically(path, text)
  reader.wrote(path, sha256(text))
}
