/** `tpkg.lock`. Users keep this file across releases: see docs/formats.md before changing it. */
import { isUtf8 } from 'node:buffer'
import { TpkgError, withoutCredentials } from '../base/errors'
import { once } from '../base/memo'
import { compareText, savedLike } from '../base/text'
import { crateKey, type LockedCrate } from '../cargo/lock-file'
import { sha256, shortHash } from '../files/hash'
import { displayPath } from '../files/paths'
import { throughLinks, writeAtomically } from '../files/write'
import type { Context } from '../inputs/context'
import { formatToml, parseVersioned, type Table } from '../inputs/toml'
import type { Vendor } from '../vendor/vendor'

export const LOCK_FILE = 'tpkg.lock'
const FORMAT = 1
const RESTORE = 'restore it from version control, or delete it to resolve everything anew'
const HEADER = '# Written by tpkg. Commit it; `tpkg update` moves it.\n'

export interface LockedGit {
  id: string
  /** What followed `#`. */
  ref?: string
  commit: string
  version?: string
}

export interface LockedArchive {
  url: string
  checksum: string
}

export interface Pins {
  git: LockedGit[]
  archive: LockedArchive[]
  crate: LockedCrate[]
}

const TEXT = /./
const OPTIONAL = /^/
const CHECKSUM = /^[0-9a-f]{64}$/
const FIELDS: Record<keyof Pins, Record<string, RegExp>> = {
  git: { id: TEXT, ref: OPTIONAL, commit: /^([0-9a-f]{40}|[0-9a-f]{64})$/, version: /^[\w.+-]*$/ },
  archive: { url: TEXT, checksum: CHECKSUM },
  crate: { name: TEXT, version: TEXT, source: TEXT, checksum: OPTIONAL },
}

const KEYS: { [Kind in keyof Pins]: (pin: Pins[Kind][number]) => string } = {
  git: ({ id, ref = '' }) => `${id}#${ref}`,
  archive: ({ url }) => url,
  crate: crateKey,
}

/** What a lock calls an archive. A query may tell two archives apart, but may also hold a token, so only its digest is kept. */
export function lockedUrl(url: string): string {
  return withoutCredentials(url).replace(/\?(.+)/s, (_, query: string) => `?sha256=${shortHash(query)}`)
}

export function noPins(): Pins {
  return { git: [], archive: [], crate: [] }
}

export class Lock {
  private constructor(
    private readonly context: Context,
    /** Where it is saved; `undefined` for the lock of sources that are not the user's. */
    private readonly path: string | undefined,
    private readonly original: string | undefined,
    readonly before: Pins,
    readonly pins: Pins,
    private readonly frozen: boolean,
    /** The pins of the workspace's other packages, which this lock adopts where it has none of its own. */
    readonly neighbours: () => Promise<Pins>,
    /** The project's own copies of what it pins. */
    readonly vendor?: Vendor,
  ) {}

  /** A lock that has no file. It adds to `pins`. */
  static of(context: Context, pins: Pins): Lock {
    return new Lock(context, undefined, undefined, pins, pins, false, () => Promise.resolve(noPins()))
  }

  get exists(): boolean {
    return this.original !== undefined
  }

  /** A `frozen` lock fails rather than change. `keep` chooses the pins that still count; the rest are resolved anew. */
  static async open(
    context: Context,
    path: string,
    options: {
      writable: boolean
      frozen: boolean
      keep?: (name: string) => boolean
      neighbours?: () => Promise<Pins>
      vendor?: Vendor
    },
  ): Promise<Lock> {
    const bytes = context.reader.bytes(path)
    if (bytes && (!isUtf8(bytes) || bytes.includes(0)))
      throw new TpkgError('invalid-file', `\`${displayPath(context, path)}\` is damaged: it is not UTF-8 text`, {
        hint: RESTORE,
      })
    const text = bytes?.toString()
    const before = text === undefined ? noPins() : await parsePins(text, displayPath(context, path))
    const { keep = () => true } = options
    const kept = ({ git, archive, crate }: Pins): Pins => ({
      git: git.filter(({ id }) => keep(id)),
      archive: archive.filter(({ url }) => keep(url)),
      crate: crate.filter(({ name }) => keep(`crate:${name}`)),
    })
    const neighbours = once(async () => kept(options.frozen ? noPins() : ((await options.neighbours?.()) ?? noPins())))
    return new Lock(
      context,
      options.writable ? path : undefined,
      text,
      before,
      kept(before),
      options.frozen,
      neighbours,
      options.vendor,
    )
  }

  /** The crate versions to keep: this lock's own, and its neighbours' for the crates that it lacks. */
  async cratesToPrefer(): Promise<LockedCrate[]> {
    const own = this.pins.crate
    const others = (await this.neighbours()).crate.filter(({ name }) => !own.some((it) => it.name === name))
    return [...new Map([...own, ...others].map((crate) => [crateKey(crate), crate])).values()]
  }

  /** Call this before resolving something that the lock does not hold. Fails under `--locked`. */
  requireOpen(what: string): void {
    if (!this.frozen) return
    const lock = this.path === undefined ? LOCK_FILE : displayPath(this.context, this.path)
    throw new TpkgError('locked', `\`${lock}\` does not hold \`${what}\`, and --locked forbids changing it`, {
      hint: 'build once without --locked, and commit the lock',
    })
  }

  addCrates(crates: LockedCrate[]): void {
    const known = new Set(this.pins.crate.map(crateKey))
    for (const crate of crates.filter((it) => !known.has(crateKey(it)))) {
      this.requireOpen(`crate:${crate.name}#${crate.version}`)
      this.pins.crate.push(crate)
    }
  }

  /** Writes it if it has changed, with the byte-order mark and line endings that it had. */
  async save(): Promise<void> {
    if (this.path === undefined || JSON.stringify(sortedPins(this.pins)) === JSON.stringify(sortedPins(this.before)))
      return
    const text = savedLike(this.original, await formatPins(this.pins))
    writeAtomically(throughLinks(this.path), text, true)
    this.context.reader.wrote(this.path, sha256(text))
    this.context.reader.unrepeatable()
  }
}

export function sortedPins(pins: Pins): Partial<Pins> {
  const section = <Kind extends keyof Pins>(kind: Kind): [Kind, Table[]] => {
    const key = KEYS[kind] as (pin: unknown) => string
    const ordered = pins[kind].toSorted((a, b) => compareText(key(a), key(b))) as unknown as Table[]
    const fields = Object.keys(FIELDS[kind])
    return [
      kind,
      ordered.map((pin) => Object.fromEntries(fields.filter((it) => pin[it] !== undefined).map((it) => [it, pin[it]]))),
    ]
  }
  return Object.fromEntries([section('git'), section('archive'), section('crate')].filter(([, all]) => all.length > 0))
}

export async function formatPins(pins: Pins): Promise<string> {
  return HEADER + (await formatToml({ format: FORMAT, ...sortedPins(pins) }))
}

export async function parsePins(text: string, shownAs: string): Promise<Pins> {
  const { table, damaged } = await parseVersioned(text, shownAs, FORMAT, RESTORE)
  return pinsIn(table, damaged)
}

export function pinsIn(table: Table, damaged: (why: string) => TpkgError): Pins {
  for (const [kind, fields] of Object.entries(FIELDS)) {
    const pins = table[kind] ?? []
    if (!Array.isArray(pins)) throw damaged(`\`${kind}\` is not a list`)
    for (const [field, pattern] of Object.entries(fields)) {
      const values = (pins as Table[]).map((pin) => pin[field] ?? '')
      if (!values.every((it) => typeof it === 'string' && pattern.test(it)))
        throw damaged(`a \`${kind}\` entry has a bad \`${field}\``)
    }
  }
  const { git = [], archive = [], crate = [] } = table as Partial<Pins>
  return { git, archive, crate }
}
