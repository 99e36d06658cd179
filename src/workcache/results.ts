import { once } from '../base/memo'
import { isFlag, isNumber, isText, listOf, oneOf, parseJson, shaped } from '../base/shapes'
import { sha256, shortHash, type Digest } from '../files/hash'
import { staysBelow, staysInside } from '../files/paths'
import type { Database } from './database'
import { inputId, type ActionKey, type Declared, type DiscoveredInput } from './inputs'
import type { Blob } from './store'

/** One thing that work made. Only a `file` has a blob. */
export type Output =
  | ({ type: 'file'; name: string; executable: boolean } & Blob)
  | { type: 'dir'; name: string }
  | { type: 'link'; name: string; target: string }

export type FileOutput = Extract<Output, { type: 'file' }>

/** One recorded run of a piece of work. */
export interface Result {
  key: ActionKey
  inputs: DiscoveredInput[]
  outputs: Output[]
  value: unknown
  /** Whether the result depends on something that only this machine has, and so is never uploaded. */
  machineOnly: boolean
}

export interface StoredResult extends Result {
  /** The digest of the result as JSON. */
  id: Digest
}

/** What last happened to one piece of work in one checkout, whatever its inputs. */
export interface History {
  result: Digest
  declared: string
  /** How long it took when it last ran. */
  ms: number
}

/** Lookups consider every result of a key, so their number is bounded. The least recently used go first. */
const MOST_PER_KEY = 256

/** A series keeps at least this many drafts, and more while all of them fit in `DRAFT_BYTES`. */
const FEWEST_DRAFTS = 4
const DRAFT_BYTES = 48 << 20

const isFileOutput = shaped({ type: oneOf('file'), name: isText, executable: isFlag, digest: isText, size: isNumber })
const isDirOutput = shaped({ type: oneOf('dir'), name: isText })
const isLinkOutput = shaped({ type: oneOf('link'), name: isText, target: isText })

export const isResult = shaped<Result>({
  key: isText,
  inputs: listOf(shaped<DiscoveredInput>({ kind: isText, name: isText, value: isText })),
  outputs: listOf((it): it is Output => isFileOutput(it) || isDirOutput(it) || isLinkOutput(it)),
  machineOnly: isFlag,
})

/** Whether a result from elsewhere can be used without writing, or reading, anywhere that it should not. */
export function isWellFormed({ outputs }: Result): boolean {
  const links = outputs.filter(({ type }) => type === 'link').map(({ name }) => `${name}/`)
  const safeOutput = (output: Output): boolean =>
    staysBelow(output.name) &&
    !links.some((link) => output.name.startsWith(link)) &&
    (output.type === 'file' ? /^[0-9a-f]{64}$/.test(output.digest) && Number.isSafeInteger(output.size) : true) &&
    (output.type === 'link' ? staysInside(output.name, output.target) : ['file', 'dir'].includes(output.type))
  return outputs.every(safeOutput)
}

export function filesOf({ outputs }: { outputs: Output[] }): FileOutput[] {
  return outputs.filter((output) => output.type === 'file')
}

function sizeOfFiles(result: { outputs: Output[] }): number {
  return filesOf(result).reduce((sum, file) => sum + file.size, 0)
}

export function serialise({ key, inputs, outputs, value, machineOnly }: Result): string {
  return JSON.stringify({ key, inputs, outputs, value, machineOnly })
}

/** The tables of results and history. */
export class Results {
  constructor(
    private readonly db: Database,
    private readonly onDamage: () => void,
    private readonly grow: (bytes: number) => void,
  ) {}

  /**
   * The results of a key whose inputs are all unchanged, most recently used first. Most results of a key name the same inputs
   * (their `shape`) and differ only in the values (their `state`), so comparing those two digests avoids reading most of them.
   */
  *matching(key: ActionKey, valueOf: (input: DiscoveredInput) => string): Generator<StoredResult> {
    const present = new Map<string, () => string>()
    for (const { id, shape, state } of this.of(key)) {
      const result = present.has(shape) && present.get(shape)?.() !== state ? undefined : this.get(id)
      if (!result) continue
      if (result.inputs.every((input) => valueOf(input) === input.value)) yield result
      else
        present.set(
          shape,
          once(() => shortHash(result.inputs.map(valueOf))),
        )
    }
  }

  latest(key: ActionKey): StoredResult | undefined {
    return this.get(this.of(key)[0]?.id ?? '')
  }

  private of(key: ActionKey): { id: Digest; shape: string; state: string }[] {
    return this.db.all('SELECT id, shape, state FROM uses WHERE key = ? ORDER BY used DESC', key)
  }

  has(id: Digest): boolean {
    return this.db.get('SELECT 1 FROM uses WHERE id = ?', id) !== undefined
  }

  get(id: Digest): StoredResult | undefined {
    const row = this.db.get<{ body: string }>('SELECT body FROM results WHERE id = ?', id)
    if (!row) return undefined
    const result = sha256(String(row.body)) === id ? parseJson(row.body, isResult) : undefined
    if (result) return { ...result, id }
    this.onDamage()
    this.remove([id])
    return undefined
  }

  add(result: StoredResult): void {
    const { id, key, inputs } = result
    const [shape, state] = [shortHash(inputs.map(inputId)), shortHash(inputs.map(({ value }) => value))]
    const body = serialise(result)
    this.db.write([
      ['INSERT OR REPLACE INTO results VALUES (?, ?)', [id, body]],
      ['INSERT OR REPLACE INTO uses VALUES (?, ?, ?, ?, ?, ?)', [id, key, shape, state, Date.now(), body.length]],
      ...filesOf(result).flatMap(({ digest, size }): [string, (string | number)[]][] => [
        ['INSERT OR REPLACE INTO blobs VALUES (?, ?)', [digest, size]],
        ['INSERT OR IGNORE INTO holds VALUES (?, ?)', [id, digest]],
      ]),
    ])
    const surplus = this.of(key).slice(MOST_PER_KEY)
    this.remove(surplus.map((row) => row.id))
    this.grow(body.length + sizeOfFiles(result))
  }

  /** Removes results. Their blobs stay until the next trim. */
  remove(ids: Digest[]): void {
    const tables = ['results WHERE id', 'uses WHERE id', 'holds WHERE result', 'drafts WHERE result']
    this.db.write(ids.flatMap((id) => tables.map((from): [string, string[]] => [`DELETE FROM ${from} = ?`, [id]])))
  }

  /** Counts the files of a run that is not stored, so that the next trim finds them. */
  addUnheld(outputs: Output[]): void {
    for (const { digest, size } of filesOf({ outputs }))
      this.db.defer('INSERT OR IGNORE INTO blobs VALUES (?, ?)', digest, size)
    if (outputs.length > 0) this.grow(sizeOfFiles({ outputs }))
  }

  /** Marks a result as a draft: one that an edit produced, and that is seldom wanted again after the next edit. */
  addDraft(series: string, result: StoredResult): void {
    const size = sizeOfFiles(result)
    this.db.write([['INSERT OR REPLACE INTO drafts VALUES (?, ?, ?, ?)', [result.id, series, Date.now(), size]]])
  }

  /** The old drafts to drop when the series gains one more. */
  surplusDrafts(series: string): Digest[] {
    this.db.flush()
    const drafts = this.db.all<{ result: Digest; size: number }>(
      'SELECT result, size FROM drafts WHERE series = ? ORDER BY made DESC',
      series,
    )
    let total = drafts[0]?.size ?? 0
    return drafts
      .filter((draft, i) => (total += draft.size) > DRAFT_BYTES && i + 1 >= FEWEST_DRAFTS)
      .map((draft) => draft.result)
  }

  /** Unmarks a draft, because a build has used it again. */
  keep(id: Digest): void {
    this.db.defer('DELETE FROM drafts WHERE result = ?', id)
  }

  /** Makes a draft the latest of its series, so that it outlasts those that came after it. */
  renew(id: Digest): void {
    this.db.defer('UPDATE drafts SET made = ? WHERE result = ?', Date.now(), id)
    this.touch(id)
  }

  /** Keeps further blobs for as long as a result lasts. */
  hold(id: Digest, blobs: Blob[]): void {
    for (const { digest, size } of blobs) {
      this.db.defer('INSERT OR IGNORE INTO blobs VALUES (?, ?)', digest, size)
      this.db.defer('INSERT OR IGNORE INTO holds SELECT id, ? FROM uses WHERE id = ?', digest, id)
    }
    this.grow(blobs.reduce((sum, { size }) => sum + size, 0))
  }

  touch(id: Digest): void {
    this.db.defer('UPDATE uses SET used = ? WHERE id = ?', Date.now(), id)
  }

  /** Counts results as used, for a resumed build that took them from its snapshot without a lookup. */
  reuse(ids: Digest[]): void {
    this.db.defer(
      'UPDATE uses SET used = ? WHERE id IN (SELECT value FROM json_each(?))',
      Date.now(),
      JSON.stringify(ids),
    )
    this.count('hits', ids.length)
  }

  history(historyKey: string): History | undefined {
    return this.db.get<History>('SELECT result, declared, ms FROM history WHERE slot = ?', historyKey)
  }

  recordHistory(historyKey: string, result: Digest, declared: Declared, ms: number): void {
    const sql = 'INSERT OR REPLACE INTO history VALUES (?, ?, ?, ?, ?)'
    this.db.defer(sql, historyKey, result, JSON.stringify(declared), ms, Date.now())
  }

  /** A short text that was noted under a name. Notes are kept as history is, and may be lost. */
  recall(name: string): string | undefined {
    return this.history(`note ${name}`)?.result
  }

  /** The texts of all the notes whose names begin so. */
  recallAll(prefix: string): string[] {
    const sql = 'SELECT result FROM history WHERE slot >= ? AND slot < ? ORDER BY used'
    return this.db.all<History>(sql, `note ${prefix}`, `note ${prefix}\uffff`).map(({ result }) => result)
  }

  note(name: string, text: string): void {
    this.recordHistory(`note ${name}`, text, {}, 0)
  }

  count(name: 'hits' | 'misses', more = 1): void {
    this.db.defer(
      'INSERT INTO counters VALUES (?, ?) ON CONFLICT DO UPDATE SET count = count + excluded.count',
      name,
      more,
    )
  }
}
