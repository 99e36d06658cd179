/**
 * Results as one file. It has a line that names the format, the length of the manifest in four bytes, the manifest as JSON in a
 * Brotli stream, and then each part that the manifest lists.
 */
import { createReadStream, createWriteStream, rmSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { pipeline } from 'node:stream/promises'
import { brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib'
import { errno, messageOf, throwIfCancelled } from '../base/errors'
import { pool } from '../base/pool'
import { isNumber, isText, isTexts, listOf, parseJson, shaped } from '../base/shapes'
import { unique } from '../base/text'
import { unlinkedFormOf } from '../execute/linking/unlinked'
import { sha256 } from '../files/hash'
import { statOf } from '../files/status'
import { makeDir, temporaryBeside } from '../files/write'
import { os } from '../os'
import { dirname } from '../os/path'
import type { Session } from '../workcache/cache'
import { isDeclared, KEY_FORMAT } from '../workcache/inputs'
import { filesOf, isResult, isWellFormed, serialise, type History, type Result } from '../workcache/results'
import type { Blob } from '../workcache/store'
import { ByteReader } from './byte-reader'
import { bytesOf, copyOf, isPart, pack, unpack, type Part, type PlacedPart } from './parts'
import { noteImported, type Used } from './usage'

const HEADING = `tpkg cache 1, keys ${KEY_FORMAT}\n`
const LONGEST_MANIFEST = 1 << 29
/** A part takes no further result once it has this many bytes. A much smaller one is not kept, so that parts do not multiply. */
const PART_BYTES = 32 << 20
const SMALLEST_KEPT_PART = PART_BYTES / 4
/** Node compresses on four threads at most. */
const AT_ONCE = Math.min(4, availableParallelism())

interface Manifest {
  /** Each result as JSON, after the digest of that. */
  results: string[][]
  histories: (History & { name: string })[]
  notes: string[][]
  parts: Part[]
}

const isManifest = shaped<Manifest>({
  results: listOf(isTexts),
  histories: listOf(shaped({ name: isText, result: isText, declared: isText, ms: isNumber })),
  notes: listOf(isTexts),
  parts: listOf(isPart),
})

/** Returns how many results it has written. One whose files have been trimmed is left out. */
export async function writeArchive(session: Session, file: string, used: Used): Promise<number> {
  const { cache, signal } = session
  const forms = new Map(used.results.map((result) => [result.id, unlinkedFormOf(session, result) ?? result]))
  const results = [...new Map([...forms.values()].map((it) => [it.id, it])).values()].filter((result) =>
    filesOf(result).every((blob) => cache.store.has(blob)),
  )
  const parts = await partsFor(session, results, file)
  const manifest: Manifest = {
    results: results.map((result) => [result.id, serialise(result)]),
    histories: unique(used.histories).flatMap((name) => {
      const history = cache.results.history(name)
      const form = history && forms.get(history.result)
      return form ? { name, ...history, result: form.id } : []
    }),
    notes: unique(used.notes).map((name) => [name, cache.results.recall(name) ?? '']),
    parts: parts.map(({ blobs, packed }) => ({ blobs, packed })),
  }
  const text = brotliCompressSync(JSON.stringify(manifest), { params: { [constants.BROTLI_PARAM_QUALITY]: 3 } })
  const length = Buffer.alloc(4)
  length.writeUInt32BE(text.length)
  const whole = async function* (): AsyncGenerator<Buffer> {
    yield* [Buffer.from(HEADING), length, text]
    for (const part of parts) yield* bytesOf(part)
  }
  makeDir(dirname(file))
  const temporary = temporaryBeside(file)
  try {
    // Programs may hold secrets, so a private archive stays private.
    await pipeline(whole, createWriteStream(temporary, { mode: statOf(file)?.mode }), { signal })
    os.replaceFile(temporary, file)
  } finally {
    rmSync(temporary, { force: true })
  }
  return results.length
}

/** The parts that hold the files of these results. Those of the `earlier` archive are kept if all that they hold is still wanted. */
async function partsFor(session: Session, results: Result[], earlier: string): Promise<PlacedPart[]> {
  const { store, scratch } = session.cache
  const wanted = new Set(results.flatMap(filesOf).map(({ digest }) => digest))
  const sizeOf = (blobs: Blob[]): number => blobs.reduce((sum, { size }) => sum + size, 0)
  const kept: PlacedPart[] = []
  for (const part of (await open(earlier).catch(() => undefined))?.parts ?? []) {
    const isWorthKeeping = sizeOf(part.blobs) >= SMALLEST_KEPT_PART && part.blobs.every((it) => wanted.has(it.digest))
    const copy = isWorthKeeping && (await copyOf(session, part))
    if (!copy) continue
    kept.push(copy)
    for (const { digest } of part.blobs) wanted.delete(digest)
  }
  const groups: Blob[][] = []
  // Programs share the standard library, so they go together.
  const isProgram = (result: Result): number => Number(filesOf(result).some(({ executable }) => executable))
  for (const result of results.toSorted((a, b) => isProgram(b) - isProgram(a))) {
    const blobs = filesOf(result).flatMap(({ digest, size }) => (wanted.delete(digest) ? { digest, size } : []))
    const last = groups.at(-1)
    if (last && sizeOf(last) < PART_BYTES) last.push(...blobs)
    else if (blobs.length > 0) groups.push(blobs)
  }
  // The links keep a trim from taking a file away meanwhile.
  const held = scratch.next()
  const pathOf = ({ digest }: Blob): string => `${held}/${digest}`
  for (const blob of groups.flat()) store.link(blob, pathOf(blob))
  const inTurn = pool(AT_ONCE)
  return [...kept, ...(await Promise.all(groups.map((blobs) => inTurn(() => pack(session, blobs, pathOf)))))]
}

/** Reads an archive's manifest, or throws. */
async function open(file: string): Promise<{ manifest: Manifest; parts: PlacedPart[] }> {
  const source = createReadStream(file)
  try {
    const reader = new ByteReader(source)
    const heading = (await reader.bytes(HEADING.length)).toString()
    const length = (await reader.bytes(4)).readUInt32BE()
    if (heading !== HEADING || length > LONGEST_MANIFEST) throw new Error('it has no manifest')
    const text = brotliDecompressSync(await reader.bytes(length), { maxOutputLength: LONGEST_MANIFEST })
    const manifest = parseJson(text.toString(), isManifest)
    if (!manifest) throw new Error('the manifest is damaged')
    let end = HEADING.length + 4 + length
    const parts = manifest.parts.map((part) => ({ ...part, file, start: (end += part.packed.size) - part.packed.size }))
    return { manifest, parts }
  } finally {
    source.destroy()
  }
}

export interface Imported {
  results: number
  /** What is wrong with the file, if anything. The results that are whole have been taken all the same. */
  problem?: string
}

/** Who has written a file. One that is cut short within its heading counts as this release's. */
export async function writerOf(file: string): Promise<'this release' | 'another release' | undefined> {
  const chunks = await createReadStream(file, { end: 2 * HEADING.length })
    .toArray()
    .catch(() => [])
  const start = chunks.join('')
  if (start !== '' && HEADING.startsWith(start.slice(0, HEADING.length))) return 'this release'
  return /^tpkg cache \d+, keys \d+\n/.test(start) ? 'another release' : undefined
}

export async function readArchive(session: Session, file: string): Promise<Imported> {
  const { cache, signal } = session
  const stats = statOf(file)
  if (!stats?.isFile()) return { results: 0, problem: stats ? 'it is no file' : 'there is no such file' }
  const writer = await writerOf(file)
  if (writer !== 'this release')
    return { results: 0, problem: writer ? 'another release of tpkg wrote it' : 'it is no archive of tpkg' }
  let problem: string | undefined
  const noteProblem = (error: unknown): undefined => {
    throwIfCancelled(signal)
    problem ??= /^E[A-Z]+$/.test(errno(error) ?? '') ? messageOf(error) : 'it is damaged'
  }
  const opened = await open(file).catch(noteProblem)
  if (!opened) return { results: 0, problem }
  const inTurn = pool(AT_ONCE)
  await Promise.all(opened.parts.map((part) => inTurn(() => unpack(session, part).catch(noteProblem))))

  const { results, histories, notes } = opened.manifest
  const whole = results.flatMap(([id = '', text = '']) => {
    const result = sha256(text) === id ? parseJson<Result>(text, isResult) : undefined
    const isWhole =
      result && isWellFormed(result) && !result.machineOnly && filesOf(result).every((blob) => cache.store.has(blob))
    return isWhole && serialise(result) === text ? { ...result, id } : []
  })
  for (const result of whole) cache.results.add(result)
  for (const { name, result, declared, ms } of histories) {
    if (cache.results.has(result) && !name.startsWith('note '))
      cache.results.recordHistory(name, result, parseJson(declared, isDeclared) ?? {}, ms)
  }
  const ofTests = notes.filter(([name = '']) => /^(duration|apart) /.test(name))
  for (const [name = '', text = ''] of ofTests) cache.results.note(name, text)
  const names = ofTests.map(([name = '']) => name)
  if (whole.length > 0)
    noteImported(session, { results: whole, histories: histories.map(({ name }) => name), notes: names })
  return {
    results: whole.length,
    problem: problem ?? (whole.length < results.length ? 'it is damaged' : undefined),
  }
}
