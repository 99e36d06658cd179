import { readFileSync } from 'node:fs'
import { nativePath } from '../base/bytes'
import { remembered } from '../base/memo'
import { isText, listOf, parseJson, shaped } from '../base/shapes'
import { decodeText } from '../base/text'
import { isDigest, sha256, type Digest } from '../files/hash'
import { fingerprint, ownStampOf, stampOf, trustedStampOf, UNTRUSTED, type Stamp } from '../files/stamps'
import { entriesOf, fileTypeOf, statOf, type DirEntry, type FileType } from '../files/status'
import { os } from '../os'
import type { Env } from '../os/operating-system'
import { listingOf, PATH_INPUTS, withPrefix, type PathKind, type ReadInput } from './kinds'

/** The digests of files from earlier runs, by path and stamp. */
export interface DigestMemory {
  recall(path: string, stamp: Stamp): Digest | undefined
  remember(path: string, stamp: Stamp, digest: Digest): void
}

const LARGE_DIRECTORY = 32

function maybeSource({ name, type }: DirEntry): boolean {
  return type !== 'file' || name.endsWith('.rs') || name === 'Cargo.toml'
}

const isOutline = shaped<{ listing: string; entries: DirEntry[] }>({
  listing: isText,
  entries: listOf(shaped({ name: isText, type: isText })),
})

/** All that a run has read. A variable's name that ends in `*` stands for all the variables with that prefix. */
export interface Reads {
  inputs: ReadInput[]
  variables: string[]
}

/**
 * Reads files, directories and variables for an operation, and records each as an input. While none of those changes,
 * the operation would give the same result.
 */
export class Reader {
  memory: DigestMemory | undefined
  /** A memo for values that are computed from reads. Clear it when a script may have changed files. */
  readonly derived = new Map<string, unknown>()
  private readonly listings = new Map<string, [ReadInput, DirEntry[]]>()
  private readonly seen = new Map<ReadInput['kind'], Map<string, ReadInput>>()
  private readonly variables = new Set<string>()
  private readingSources = false
  private consistent = true
  private repeatable = true
  private overtaken = false

  /** The whole environment, for child processes. Using it records nothing, so read single variables with `env`. */
  readonly environment: Env

  constructor(
    environment: Env,
    /** A file's digest at a stamp, from the last snapshot. `false` forces hashing, whatever else remembers the digest. */
    private readonly known: (path: string, stamp: Stamp) => Digest | false | undefined = () => undefined,
  ) {
    this.environment = os.variablesOf(environment)
  }

  /** Whether repeated reads all agreed, and no input changed while it was being used. */
  get isConsistent(): boolean {
    return this.consistent && !this.overtaken
  }

  /** Whether the run is consistent and depended on nothing unrecorded, so that a snapshot may answer for it. */
  get isRepeatable(): boolean {
    return this.repeatable && this.isConsistent
  }

  get isOvertaken(): boolean {
    return this.overtaken
  }

  /** A separate reader whose reads are not recorded in this one, for files that are no inputs or may turn out not to be. */
  bystander(): Reader {
    const other = new Reader(this.environment, this.known)
    other.memory = this.memory
    return other
  }

  env(name: string): string | undefined {
    this.variables.add(name)
    return this.environment[os.variableName(name)]
  }

  envWithPrefix(prefix: string): [name: string, value: string][] {
    this.variables.add(`${prefix}*`)
    return withPrefix(this.environment, os.variableName(prefix))
  }

  /** Reads and records an input, and returns its present value. */
  value(kind: PathKind, path: string): string {
    if (kind === 'content') return this.digest(path)
    const value = PATH_INPUTS[kind](path)
    this.note({ kind, name: path, value })
    return value
  }

  fileType(path: string): FileType {
    return this.value('fileType', path) as FileType
  }

  isFile(path: string): boolean {
    return this.fileType(path) === 'file'
  }

  isDir(path: string): boolean {
    return this.fileType(path) === 'dir'
  }

  isRunnable(path: string): boolean {
    return this.value('runnable', path) === 'true'
  }

  realpath(path: string): string {
    return this.value('realpath', path)
  }

  size(path: string): string {
    return this.value('size', path)
  }

  link(path: string): string {
    return this.value('link', path)
  }

  /** The entries of a directory, with links followed. */
  list(dir: string): (DirEntry & { linked?: boolean })[] {
    const stamp = trustedStampOf(statOf(dir))
    let known = this.listings.get(dir)
    if (known?.[0].stamp !== stamp || stamp === UNTRUSTED) {
      const found = entriesOf(dir)
      this.listings.set(dir, (known = [{ kind: 'listing', name: dir, stamp, value: listingOf(found) }, found]))
    }
    const [listing, entries] = known
    this.note(listing)
    return this.followLinks(dir, entries)
  }

  /**
   * As `list`, without the files that cannot make a package or a crate. The answer for a large directory is kept
   * between runs, so that a folder of data beside the sources costs one `stat`.
   */
  listSources(dir: string): (DirEntry & { linked?: boolean })[] {
    const stats = statOf(dir)
    const stamp = trustedStampOf(stats)
    const kept = this.listings.has(dir) ? undefined : parseJson(this.recall(`${dir}/`, stampOf(stats)), isOutline)
    if (kept) {
      this.note({ kind: 'listing', name: dir, stamp: stampOf(stats), value: kept.listing })
      return this.followLinks(dir, kept.entries)
    }
    const all = this.list(dir)
    const [listing, entries = []] = this.listings.get(dir) ?? []
    if (listing && entries.length > LARGE_DIRECTORY && stamp !== UNTRUSTED && listing.stamp === stamp)
      this.memory?.remember(
        `${dir}/`,
        stamp,
        JSON.stringify({ listing: listing.value, entries: entries.filter(maybeSource) }),
      )
    return all.filter(maybeSource)
  }

  private followLinks(dir: string, entries: DirEntry[]): (DirEntry & { linked?: boolean })[] {
    return entries.map((it) =>
      it.type === 'link' ? { ...it, type: this.fileType(`${dir}/${it.name}`), linked: true } : it,
    )
  }

  /** A UTF-8 file with its byte-order mark, if it has one; `undefined` if there is no such file. */
  text(path: string): string | undefined {
    const bytes = this.bytes(path)
    return bytes && decodeText(bytes, path)
  }

  /** Like `text`, but accepts invalid UTF-8. For other tools' files, which are not tpkg's to reject. */
  looseText(path: string): string | undefined {
    return this.bytes(path)?.toString()
  }

  bytes(path: string): Buffer | undefined {
    const stats = statOf(path)
    const stamp = trustedStampOf(stats)
    const bytes = stats?.isFile() ? readFileSync(nativePath(path)) : undefined
    this.note({ kind: 'content', name: path, stamp, value: bytes ? sha256(bytes) : fileTypeOf(stats) })
    return bytes
  }

  /** The digest of a file; else `dir` or `none`. A file is hashed only if its stamp is new. */
  digest(path: string): string {
    const stats = statOf(path)
    const known = stats?.isFile() ? this.recall(path, stampOf(stats)) : fileTypeOf(stats)
    let stamp = known !== undefined && stats?.isFile() ? stampOf(stats) : trustedStampOf(stats)
    const value = known ?? PATH_INPUTS.content(path)
    if (known === undefined && !isDigest(value)) stamp = UNTRUSTED
    if (known === undefined && stamp !== UNTRUSTED) this.memory?.remember(path, stamp, value)
    this.note({ kind: 'content', name: path, stamp, value })
    return value
  }

  /** Records what a program printed. Comparing a snapshot runs the program again, so use this only for quick ones. */
  answered(cwd: string, program: string, args: string[], stdout: string): void {
    this.note({ kind: 'answer', name: JSON.stringify({ cwd, program, args }), value: fingerprint(stdout) })
  }

  /** Records a file that tpkg has just written, so that the next run need not hash it. */
  wrote(path: string, digest: Digest): void {
    const stamp = ownStampOf(statOf(path))
    // tpkg changed the file itself, which is no inconsistency unless a unit had read it as a source.
    if (!this.seenOf('content').get(path)?.asSource) this.seenOf('content').delete(path)
    this.note({ kind: 'content', name: path, stamp, value: digest })
    if (stamp !== UNTRUSTED) this.memory?.remember(path, stamp, digest)
  }

  /** Drops the record of a path that tpkg is about to change. If it was read as a source, the run becomes inconsistent. */
  forget(path: string): void {
    if (this.seenOf('content').get(path)?.asSource) this.consistent = false
    for (const inputs of this.seen.values()) inputs.delete(path)
  }

  /** Says that this run depended on something that cannot be recorded, such as the network. */
  unrepeatable(): void {
    this.repeatable = false
  }

  /** Says that an input changed while it was being used, so that the result may be out of date already. */
  overtake(): void {
    this.overtaken = true
  }

  /** Calls `read`, and marks the files that it reads as sources. A build can resume from its snapshot after those are edited. */
  readSources<T>(read: () => T): T {
    this.readingSources = true
    try {
      return read()
    } finally {
      this.readingSources = false
    }
  }

  /** Records what an earlier run read as if this one had, for a run that resumes it. */
  adopt({ inputs, variables }: Reads): void {
    for (const name of variables) this.variables.add(name)
    for (const input of inputs) this.note(input)
  }

  reads(): Reads {
    return { inputs: [...this.seen.values()].flatMap((it) => [...it.values()]), variables: [...this.variables] }
  }

  private recall(path: string, stamp: Stamp): string | undefined {
    const seen = this.seenOf('content').get(path)
    const known = seen?.stamp === stamp ? seen.value : this.known(path, stamp)
    return known === false ? undefined : (known ?? this.memory?.recall(path, stamp))
  }

  private seenOf(kind: ReadInput['kind']): Map<string, ReadInput> {
    return remembered(this.seen, kind, () => new Map<string, ReadInput>())
  }

  private note(input: ReadInput): void {
    const inputs = this.seenOf(input.kind)
    const before = inputs.get(input.name)
    if (before && before.value !== input.value) this.consistent = false
    const asSource = input.kind === 'content' && this.readingSources ? 'only' : input.asSource
    if (asSource ?? before?.asSource) input.asSource = !before || before.asSource === asSource ? asSource : 'also'
    inputs.set(input.name, input)
  }
}
