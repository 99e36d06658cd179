import { readFileSync } from 'node:fs'
import { foldAbsences } from './absences'
import { errno } from './errors'
import {
  entriesOf,
  fingerprint,
  isRunnable,
  kindOf,
  listingOf,
  ownStampOf,
  READERS,
  realpathOf,
  sizeOf,
  stampOf,
  statOf,
  targetOf,
  trustedStampOf,
  UNTRUSTED,
  withPrefix,
  type Entry,
  type Env,
  type Fact,
  type Kind,
  type Stamp,
} from './facts'
import { digestFile, sha256, type Digest } from './hash'
import { once } from './memo'
import type { EarlierRun, Observed } from './observed'
import { isText, listOf, parseJson, shaped } from './shapes'
import { decodeText } from './text'

/** Digests that earlier runs worked out. */
export interface DigestMemory {
  recall(path: string, stamp: Stamp): Digest | undefined
  remember(path: string, stamp: Stamp, digest: Digest): void
}

const LARGE_DIRECTORY = 32

function maybeSource({ name, kind }: Entry): boolean {
  return kind !== 'file' || name.endsWith('.rs') || name === 'Cargo.toml'
}

const isOutline = shaped<{ listing: string; entries: Entry[] }>({
  listing: isText,
  entries: listOf(shaped({ name: isText, kind: isText })),
})

/**
 * The recording layer. Every file, directory and variable that a build consults is read through it, so that the list
 * of what a result depends on is complete by construction. If none of it changes, the result still holds.
 */
export class Observer {
  memory: DigestMemory | undefined
  /** For keeping what is worked out from things that were read. Clear it when a script may have changed them. */
  readonly derived = new Map<string, unknown>()
  private readonly listings = new Map<string, [Fact, Entry[]]>()
  private readonly seen = {
    content: new Map(),
    listing: new Map(),
    kind: new Map(),
    runnable: new Map(),
    realpath: new Map(),
    size: new Map(),
    link: new Map(),
    answer: new Map(),
  } as Record<Exclude<Fact[0], 'absences'>, Map<string, Fact>>
  private readonly variables = new Set<string>()
  private readonly earlierContents = once(
    () => new Map(this.earlier?.facts.flatMap((fact) => (fact[0] === 'content' ? [[fact[1], fact]] : []))),
  )
  private absences: Fact[] = []
  private kept: Buffer[] | undefined
  private editable = false
  private consistent = true
  private repeatable = true
  private overtaken = false
  private resumed = false

  constructor(
    /** For handing to child processes. Read single variables with `env`. */
    readonly environment: Env,
    readonly earlier?: EarlierRun,
  ) {}

  /** Whether every second look at something has agreed with the first. */
  get isConsistent(): boolean {
    return this.consistent
  }

  /** An observer whose looks are not part of this one's record, for files that may turn out not to matter. */
  bystander(): Observer {
    const other = new Observer(this.environment)
    other.memory = this.memory
    return other
  }

  /** An observer for another run in the same environment, which may go on from an `earlier` one and keep for the next. */
  successor(earlier: EarlierRun): Observer {
    return new Observer(this.environment, earlier)
  }

  env(name: string): string | undefined {
    this.variables.add(name)
    return this.environment[name]
  }

  envWithPrefix(prefix: string): [name: string, value: string][] {
    this.variables.add(`${prefix}*`)
    return withPrefix(this.environment, prefix)
  }

  kind(path: string): Kind {
    const kind = kindOf(statOf(path))
    this.note(['kind', path, UNTRUSTED, kind])
    return kind
  }

  isFile(path: string): boolean {
    return this.kind(path) === 'file'
  }

  isDir(path: string): boolean {
    return this.kind(path) === 'dir'
  }

  isRunnable(path: string): boolean {
    const runnable = isRunnable(statOf(path))
    this.note(['runnable', path, UNTRUSTED, String(runnable)])
    return runnable
  }

  realpath(path: string): string {
    const real = realpathOf(path)
    this.note(['realpath', path, UNTRUSTED, real])
    return real
  }

  /** The size of a file; else its kind. */
  size(path: string): string {
    const size = sizeOf(statOf(path))
    this.note(['size', path, UNTRUSTED, size])
    return size
  }

  /** What a link points to; empty for anything else. */
  link(path: string): string {
    const target = targetOf(path)
    this.note(['link', path, UNTRUSTED, target])
    return target
  }

  /** The entries of a directory, with links followed. */
  list(dir: string): (Entry & { linked?: boolean })[] {
    const stamp = trustedStampOf(statOf(dir))
    let known = this.listings.get(dir)
    if (known?.[0][2] !== stamp || stamp === UNTRUSTED) {
      const found = entriesOf(dir)
      this.listings.set(dir, (known = [['listing', dir, stamp, listingOf(found)], found]))
    }
    const [fact, entries] = known
    this.note(fact)
    return this.followLinks(dir, entries)
  }

  /**
   * As `list`, without the files that cannot make a package or a crate. The answer for a large directory is kept
   * between runs, so that a folder of data beside the sources costs one `stat`.
   */
  listSources(dir: string): (Entry & { linked?: boolean })[] {
    const stats = statOf(dir)
    const stamp = trustedStampOf(stats)
    const kept = this.listings.has(dir)
      ? undefined
      : parseJson(this.memory?.recall(`${dir}/`, stampOf(stats)), isOutline)
    if (kept) {
      this.note(['listing', dir, stampOf(stats), kept.listing])
      return this.followLinks(dir, kept.entries)
    }
    const all = this.list(dir)
    const [fact, entries = []] = this.listings.get(dir) ?? []
    if (fact && entries.length > LARGE_DIRECTORY && stamp !== UNTRUSTED && fact[2] === stamp)
      this.memory?.remember(
        `${dir}/`,
        stamp,
        JSON.stringify({ listing: fact[3], entries: entries.filter(maybeSource) }),
      )
    return all.filter(maybeSource)
  }

  private followLinks(dir: string, entries: Entry[]): (Entry & { linked?: boolean })[] {
    return entries.map((it) =>
      it.kind === 'link' ? { ...it, kind: this.kind(`${dir}/${it.name}`), linked: true } : it,
    )
  }

  /** A UTF-8 file with its byte-order mark, if it has one; `undefined` if there is no such file. */
  text(path: string): string | undefined {
    const bytes = this.bytes(path)
    return bytes && decodeText(bytes, path)
  }

  /** As `text`, for another tool's file, in which a stray byte is not tpkg's to complain of. */
  looseText(path: string): string | undefined {
    return this.bytes(path)?.toString()
  }

  bytes(path: string): Buffer | undefined {
    const stats = statOf(path)
    const stamp = trustedStampOf(stats)
    const bytes = stats?.isFile() ? readFileSync(path) : undefined
    this.note(['content', path, stamp, bytes ? sha256(bytes) : kindOf(stats)])
    return bytes
  }

  /** The digest of a file; else `dir` or `none`. The stamp decides whether the file is read. */
  digest(path: string): string {
    const stats = statOf(path)
    const stamp = trustedStampOf(stats)
    const value = stats?.isFile() ? (this.recall(path, stampOf(stats)) ?? this.hash(path, stamp)) : undefined
    const known = value ?? { stamp, digest: kindOf(stats) }
    this.note(['content', path, known.stamp, known.digest])
    return known.digest
  }

  /** Takes note of what a program printed. A replay starts it again, and so this is for quick ones only. */
  answered(cwd: string, program: string, args: string[], stdout: string): void {
    this.note(['answer', JSON.stringify([cwd, program, ...args]), UNTRUSTED, fingerprint(stdout)])
  }

  /** Takes note of a file that tpkg has just written, with an mtime that no other writer would give it. */
  wrote(path: string, digest: Digest): void {
    const stamp = ownStampOf(statOf(path))
    // A source that holds these bytes already stays one.
    if (this.seen.content.get(path)?.[4]) this.note(['content', path, stamp, digest])
    else this.seen.content.set(path, ['content', path, stamp, digest])
    if (stamp !== UNTRUSTED) this.memory?.remember(path, stamp, digest)
  }

  /** Drops what was seen of a path that tpkg itself is about to change. A unit that has read it is out of date then. */
  forget(path: string): void {
    if (this.seen.content.get(path)?.[4]) this.consistent = false
    for (const facts of Object.values(this.seen)) facts.delete(path)
  }

  /** Says that this run depended on something that cannot be recorded, such as the network. */
  unrepeatable(): void {
    this.repeatable = false
  }

  /** Says that an input changed while it was being used, so that the result may be out of date already. */
  overtake(): void {
    this.overtaken = true
  }

  /** For a reader that can tell what an edit of these files means, so that the rest of a build need not be done again. */
  readEditable<T>(read: () => T): T {
    this.editable = true
    try {
      return read()
    } finally {
      this.editable = false
    }
  }

  /** Takes over all that the earlier run saw, for a run that builds on what it kept. */
  resume(): void {
    const { facts = [], variables = [] } = this.earlier ?? {}
    this.resumed = true
    for (const name of variables) this.variables.add(name)
    this.absences = facts.filter((fact) => fact[0] === 'absences')
    for (const fact of facts) if (fact[0] !== 'absences') this.note(fact)
  }

  /** Keeps something for the next run that follows from what has been seen so far. Returns whether that can be done. */
  keep(make: () => Buffer[]): boolean {
    if (this.earlier && this.repeatable && this.consistent && !this.overtaken) this.kept = make()
    return this.kept !== undefined
  }

  record(): Observed {
    const { overtaken } = this
    const isSound = this.consistent && !overtaken
    return {
      facts: foldAbsences(
        ([] as Fact[]).concat(...Object.values(this.seen).map((it) => [...it.values()])),
        this.absences,
      ),
      variables: [...this.variables],
      repeatable: this.repeatable && isSound,
      overtaken,
      edits: (this.resumed && this.earlier?.kept?.edits) || [],
      kept: isSound ? this.kept : undefined,
    }
  }

  private recall(path: string, stamp: Stamp): { stamp: Stamp; digest: Digest } | undefined {
    const fact = this.seen.content.get(path) ?? this.earlierContents().get(path)
    const digest = fact?.[2] === stamp ? fact[3] : this.memory?.recall(path, stamp)
    return digest === undefined ? undefined : { stamp, digest }
  }

  private hash(path: string, stamp: Stamp): { stamp: Stamp; digest: Digest } {
    try {
      const digest = digestFile(path)
      if (stamp !== UNTRUSTED) this.memory?.remember(path, stamp, digest)
      return { stamp, digest }
    } catch (error) {
      return { stamp: UNTRUSTED, digest: errno(error) === 'ENOENT' ? 'none' : 'unreadable' }
    }
  }

  private note(fact: Fact): void {
    const facts = this.seen[fact[0] as keyof Observer['seen']]
    const before = facts.get(fact[1])
    if (before && before[3] !== fact[3]) this.consistent = false
    const readers = fact[0] === 'content' && this.editable ? READERS.editable : fact[4]
    if (readers ?? before?.[4]) fact[4] = !before || before[4] === readers ? readers : READERS.mixed
    facts.set(fact[1], fact)
  }
}
