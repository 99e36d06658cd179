/** Finds out whether an output has an absolute path baked into it. */
import { closeSync, fstatSync, openSync, readSync } from 'node:fs'
import { attempt } from '../../base/attempt'
import { nativePath } from '../../base/bytes'
import { once } from '../../base/memo'
import { debugRanges, isArchive, readerOf, sectionRanges, type Range } from './debug-ranges'

const PIECE = 1 << 18
const LONGEST_PATH = 4096
const shared = once(() => Buffer.allocUnsafe(PIECE + LONGEST_PATH))

export interface Needle {
  path: string
  /** Whether a match inside debug info is ignored. */
  besidesDebugInfo: boolean
  /** Longer paths that begin with it, and whose matches do not count. */
  except?: string[]
}

/** The needles that the file holds. */
export function embeddedPaths<T extends Needle>(file: string, size: number, needles: T[]): T[] {
  if (needles.length === 0) return []
  const fd = openSync(nativePath(file), 'r')
  try {
    const read = readerOf(fd, size)
    // Listing an archive's thousands of sections is slower than searching all of it, so it is searched first.
    const candidates = isArchive(read) ? search(fd, [[0, size]], needles) : needles
    if (candidates.length === 0) return []
    const strict = candidates.filter(({ besidesDebugInfo }) => !besidesDebugInfo)
    const debug = debugRanges(read, size)
    const others: Range[] = []
    let at = 0
    for (const [start, end] of [...debug, [size, size] as Range]) {
      others.push([at, start])
      at = Math.max(at, end)
    }
    return [...new Set([...search(fd, others, candidates), ...search(fd, debug, strict)])]
  } finally {
    closeSync(fd)
  }
}

/** Those of the texts that are in a section of an ELF file, or nothing if there is no such file or section. */
export function textsInSection(file: string, section: string, texts: string[]): string[] | undefined {
  return attempt(() => {
    const fd = openSync(nativePath(file), 'r')
    try {
      const ranges = sectionRanges(readerOf(fd, fstatSync(fd).size), [section]) ?? []
      const needles = texts.map((path) => ({ path, besidesDebugInfo: false }))
      return ranges.length > 0 ? search(fd, ranges, needles).map(({ path }) => path) : undefined
    } finally {
      closeSync(fd)
    }
  })
}

/** A match that begins in the overlap with the next piece is left to that piece, where its end can be seen. */
function holds(piece: Buffer, { path, except = [] }: Needle): boolean {
  const longer = except.map((it) => Buffer.from(it))
  for (let at = piece.indexOf(path); at >= 0 && at < PIECE; at = piece.indexOf(path, at + 1))
    if (!longer.some((it) => it.equals(piece.subarray(at, at + it.length)))) return true
  return false
}

function search<T extends Needle>(fd: number, ranges: Range[], needles: T[]): T[] {
  const buffer = shared()
  // Most needles share a prefix, such as the home directory, so one search for that rules them all out.
  const start = commonStart(needles.map(({ path }) => Buffer.from(path)))
  let missing = needles
  for (const [from, end] of ranges) {
    for (let at = from; at < end && missing.length > 0; at += PIECE) {
      const piece = buffer.subarray(0, readSync(fd, buffer, 0, Math.min(buffer.length, end - at), at))
      if (piece.includes(start)) missing = missing.filter((needle) => !holds(piece, needle))
    }
  }
  return needles.filter((needle) => !missing.includes(needle))
}

function commonStart([first = Buffer.alloc(0), ...others]: Buffer[]): Buffer {
  const end = first.findIndex((byte, i) => others.some((other) => other[i] !== byte))
  return end < 0 ? first : first.subarray(0, end)
}
