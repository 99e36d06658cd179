/**
 * The `OUT_DIR`s of one build. A local script's is in the checkout, where it is restored from the store if the script need
 * not run. A fetched script's is in the cache, so that every checkout shares the crates that hold its path.
 */
import { readFileSync } from 'node:fs'
import { attempt } from '../../base/attempt'
import { sha256, shortHash } from '../../files/hash'
import { withLock } from '../../files/lock'
import { stampOf, type Stamp } from '../../files/stamps'
import { statOf, walk } from '../../files/status'
import { makeDir, remove } from '../../files/write'
import { dirname, join } from '../../os/path'
import type { Session } from '../../workcache/cache'
import { linkStored, restoreFile, restoreOutputs, writeIfChanged } from '../../workcache/restore'
import { filesOf, type Output, type StoredResult } from '../../workcache/results'
import { Bucket } from '../../workcache/settings'
import { StoreMiss } from '../../workcache/store'

/** Restarts a build whose `OUT_DIR` another command in the same checkout has changed. */
export class OutDirTaken extends StoreMiss {}

/** The files that a C build leaves, which are large, and which only linkers and loaders read. */
const OBJECT_CODE = /\.(o|obj|a|lib|so[.\d]*|dylib)$/

export class OutDirs {
  /** What the scripts have made. Keys cover that as a whole, so these are no inputs. */
  readonly files = new Set<string>()
  /** The stamps that the records of the local scripts' directories had when this build took them. */
  private readonly stamps = new Map<string, Stamp>()

  constructor(
    private readonly session: Session,
    /** Whether local scripts have their directories in the checkout. */
    readonly areInCheckout: boolean,
  ) {}

  /** Takes in a directory of the cache, which holds these outputs and nothing else. */
  addCached(dir: string, outputs: Output[]): void {
    for (const { type, name } of outputs) if (type !== 'link') this.files.add(join(dir, name))
  }

  /** Takes in a directory of the checkout, to which tests and macros may have added files. Returns false if it has other contents. */
  addPlaced(dir: string, { contents, outputs }: OutDirContents): boolean {
    const stamp = stampOf(statOf(recordOf(dir)))
    if (attempt(() => readFileSync(recordOf(dir), 'utf8')) !== contents) return false
    for (const { name } of filesOf({ outputs })) this.files.add(join(dir, name))
    this.stamps.set(recordOf(dir), stamp)
    return true
  }

  requireUnchanged(): void {
    for (const [record, stamp] of this.stamps) if (stampOf(statOf(record)) !== stamp) throw new OutDirTaken()
  }

  /** Runs `change` while no other process may change the directory. */
  change<T>(dir: string, change: () => Promise<T>): Promise<T> {
    const { session } = this
    const lock = join(session.cache.dir, Bucket.Locks, `out-${shortHash(dir)}`)
    return withLock(lock, session, `\`${dir}\``, change)
  }

  /** Makes the directory's contents count as unknown, before a script writes there. */
  disown(dir: string): string {
    this.session.reader.forget(recordOf(dir))
    remove(recordOf(dir))
    return makeDir(dir)
  }

  empty(dir: string): string {
    for (const { name } of walk(this.disown(dir))) this.session.reader.forget(join(dir, name))
    remove(dir)
    return makeDir(dir)
  }

  /** Says that the directory now has these contents. */
  record(dir: string, contents: string): void {
    const { reader } = this.session
    reader.forget(dir)
    reader.isDir(dir)
    writeIfChanged(this.session, recordOf(dir), contents)
  }

  /** Gives a local script's directory the stored files, and mends those that have been changed. */
  async restore(dir: string, stored: OutDirContents): Promise<void> {
    await this.change(dir, async () => {
      if (!this.has(dir, stored)) this.empty(dir)
      await this.fill(dir, stored, (source, path) => restoreFile(this.session, source, path))
      this.addPlaced(dir, stored)
    })
  }

  /** Copies a fetched script's files to the checkout. No build reads the copy, so it is not checked file by file. */
  async copy(dir: string, stored: OutDirContents): Promise<boolean> {
    if (this.has(dir, stored)) return false
    const session = { ...this.session, reader: this.session.reader.bystander() }
    await this.change(dir, () =>
      this.fill(this.empty(dir), stored, (source, path) =>
        (OBJECT_CODE.test(path) ? linkStored : restoreFile)(session, source, path),
      ),
    )
    return true
  }

  private has(dir: string, { contents }: OutDirContents): boolean {
    const { reader } = this.session
    reader.forget(dir)
    return reader.isDir(dir) && reader.digest(recordOf(dir)) === sha256(contents)
  }

  private async fill(dir: string, stored: OutDirContents, put: Parameters<typeof restoreOutputs>[3]): Promise<void> {
    await restoreOutputs(this.session, stored, dir, put)
    this.record(dir, stored.contents)
  }
}

/** What a script left in its `OUT_DIR`, by names relative to that, and the text that identifies it. */
export interface OutDirContents extends Pick<StoredResult, 'id' | 'outputs'> {
  contents: string
}

/** The file beside an `OUT_DIR` that says which contents it has. It is written anew whenever the directory is. */
function recordOf(dir: string): string {
  return join(dirname(dir), 'tpkg-contents')
}
