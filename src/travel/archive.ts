/**
 * Results as one file. It is a line that names the format, and then a Brotli stream: the length of a manifest in four bytes,
 * the manifest as JSON, and the bytes of each blob that it lists. Programs of one project share most of their bytes, and the
 * large window finds those.
 */
import { createReadStream, createWriteStream, renameSync, rmSync } from 'node:fs'
import { dirname } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { constants, createBrotliCompress, createBrotliDecompress } from 'node:zlib'
import { errno, messageOf, throwIfCancelled } from '../base/errors'
import { isNumber, isText, isTexts, listOf, parseJson, shaped } from '../base/shapes'
import { unique } from '../base/text'
import { sha256 } from '../files/hash'
import { statOf } from '../files/status'
import { makeDir, temporaryBeside } from '../files/write'
import { receive } from '../remote/client'
import type { Session } from '../workcache/cache'
import { isDeclared, KEY_FORMAT } from '../workcache/inputs'
import { filesOf, isResult, isWellFormed, serialise, type History, type Result } from '../workcache/results'
import type { Blob } from '../workcache/store'
import { ByteReader } from './byte-reader'
import { noteImported, type Used } from './usage'

const HEADING = `tpkg cache 1, keys ${KEY_FORMAT}\n`
const CHUNK = 1 << 20
const LONGEST_MANIFEST = 1 << 29
/** The quality from which Brotli looks through all of a large window. */
const QUALITY = 3
const [SMALLEST_WINDOW, LARGEST_WINDOW] = [25, 29]

interface Manifest {
  /** Each result as JSON, after the digest of that. */
  results: string[][]
  histories: (History & { name: string })[]
  notes: string[][]
  blobs: Blob[]
}

const isManifest = shaped<Manifest>({
  results: listOf(isTexts),
  histories: listOf(shaped({ name: isText, result: isText, declared: isText, ms: isNumber })),
  notes: listOf(isTexts),
  blobs: listOf(
    shaped<Blob>({ digest: (it): it is string => isText(it) && /^[0-9a-f]{64}$/.test(it), size: isNumber }),
  ),
})

/** Returns how many results it has written. One whose files have been trimmed is left out. */
export async function writeArchive({ cache, signal }: Session, file: string, used: Used): Promise<number> {
  const { store, scratch } = cache
  const results = used.results.filter((result) => filesOf(result).every((blob) => store.has(blob)))
  const blobs = [...new Map(results.flatMap(filesOf).map(({ digest, size }) => [digest, { digest, size }])).values()]
  // The links keep a trim from taking a file away meanwhile.
  const held = scratch.next()
  for (const blob of blobs) store.link(blob, `${held}/${blob.digest}`)
  const ids = new Set(results.map(({ id }) => id))
  const manifest: Manifest = {
    results: results.map((result) => [result.id, serialise(result)]),
    histories: unique(used.histories).flatMap((name) => {
      const history = cache.results.history(name)
      return history && ids.has(history.result) ? { name, ...history } : []
    }),
    notes: unique(used.notes).map((name) => [name, cache.results.recall(name) ?? '']),
    blobs,
  }
  const body = async function* (): AsyncGenerator<Buffer> {
    const [length, text] = [Buffer.alloc(4), Buffer.from(JSON.stringify(manifest))]
    length.writeUInt32BE(text.length)
    yield* [length, text]
    for (const { digest } of blobs) yield* createReadStream(`${held}/${digest}`, { highWaterMark: CHUNK })
  }
  const total = blobs.reduce((sum, { size }) => sum + size, 0)
  const params = {
    [constants.BROTLI_PARAM_QUALITY]: QUALITY,
    [constants.BROTLI_PARAM_LARGE_WINDOW]: 1,
    [constants.BROTLI_PARAM_LGWIN]: Math.min(
      LARGEST_WINDOW,
      Math.max(SMALLEST_WINDOW, Math.ceil(Math.log2(total + 1))),
    ),
  }
  const headed = async function* (source: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    yield Buffer.from(HEADING)
    yield* source
  }
  makeDir(dirname(file))
  const temporary = temporaryBeside(file)
  try {
    const compress = createBrotliCompress({ params, chunkSize: CHUNK })
    await pipeline(body, compress, headed, createWriteStream(temporary), { signal })
    renameSync(temporary, file)
  } finally {
    rmSync(temporary, { force: true })
  }
  return results.length
}

export interface Imported {
  results: number
  /** What is wrong with the file, if anything. The results that are whole have been taken all the same. */
  problem?: string
}

/** Whether any release of tpkg has written the file. */
export function isArchive(file: string): Promise<boolean> {
  return startsWith(file, 'tpkg cache ')
}

async function startsWith(file: string, text: string): Promise<boolean> {
  const chunks = await createReadStream(file, { end: text.length - 1 })
    .toArray()
    .catch(() => [])
  return chunks.join('') === text
}

export async function readArchive(session: Session, file: string): Promise<Imported> {
  const { cache, signal } = session
  const stats = statOf(file)
  if (!stats?.isFile()) return { results: 0, problem: stats ? 'it is no file' : 'there is no such file' }
  if (!(await startsWith(file, HEADING)))
    return {
      results: 0,
      problem: (await isArchive(file)) ? 'another release of tpkg wrote it' : 'it is no archive of tpkg',
    }
  const found: { manifest?: Manifest; problem?: string } = {}
  const params = { [constants.BROTLI_DECODER_PARAM_LARGE_WINDOW]: 1 }
  await pipeline(
    createReadStream(file, { start: HEADING.length, highWaterMark: CHUNK }),
    createBrotliDecompress({ params, chunkSize: CHUNK }),
    (source: AsyncIterable<Buffer>) => unpack(session, new ByteReader(source), found),
    { signal },
  ).catch((error: unknown) => {
    throwIfCancelled(signal)
    found.problem = /^E[A-Z]+$/.test(errno(error) ?? '') ? messageOf(error) : 'it is damaged'
  })

  const { results = [], histories = [], notes = [] } = found.manifest ?? {}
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
    problem: found.problem ?? (whole.length < results.length ? 'it is damaged' : undefined),
  }
}

/** Puts each blob that has the right digest in the store. */
async function unpack({ cache }: Session, reader: ByteReader, found: { manifest?: Manifest }): Promise<void> {
  const length = (await reader.bytes(4)).readUInt32BE()
  const manifest = length <= LONGEST_MANIFEST && parseJson((await reader.bytes(length)).toString(), isManifest)
  if (!manifest) throw new Error('the manifest is damaged')
  found.manifest = manifest
  for (const blob of manifest.blobs) {
    const temporary = cache.scratch.freePath()
    const sink = createWriteStream(temporary, { highWaterMark: 4 * CHUNK })
    const isSound = (await receive(reader.chunks(blob.size), blob.size, sink)) === blob.digest
    if (!isSound || statOf(temporary)?.size !== blob.size || cache.store.has(blob)) rmSync(temporary)
    else {
      cache.store.adopt(temporary, blob)
      cache.results.addUnheld([{ type: 'file', name: '', executable: false, ...blob }])
    }
  }
  await reader.end()
}
