/** Finds out whether an output has an absolute path baked into it. */
import { closeSync, openSync, readSync } from 'node:fs'
import { once } from '../../system/memo'

type Range = [start: number, end: number]
type Read = (at: number, length: number) => Buffer

const PIECE = 1 << 18
const LETTER_D = 0x64
const LONGEST_PATH = 4096
const shared = once(() => Buffer.allocUnsafe(PIECE + LONGEST_PATH))

export interface Needle {
  path: string
  /** A mention that only a debugger would read does not count. */
  besidesDebugInfo: boolean
}

/** The needles that the file holds. */
export function embeddedPaths<T extends Needle>(file: string, size: number, needles: T[]): T[] {
  if (needles.length === 0) return []
  const fd = openSync(file, 'r')
  try {
    const read: Read = (at, length) => {
      const buffer = Buffer.allocUnsafe(Math.max(0, Math.min(length, size - at)))
      return buffer.subarray(0, readSync(fd, buffer, 0, buffer.length, at))
    }
    const debug = debugRanges(read, size)
    const buffer = shared()
    const found = new Set<T>()
    const search = ([start, end]: Range, wanted: T[]): void => {
      for (let at = start; at < end && wanted.some((it) => !found.has(it)); at += PIECE) {
        const piece = buffer.subarray(0, readSync(fd, buffer, 0, Math.min(buffer.length, end - at), at))
        for (const needle of wanted) if (piece.includes(needle.path)) found.add(needle)
      }
    }
    let at = 0
    for (const range of [...debug, [size, size] as Range]) {
      search([at, range[0]], needles)
      search(
        range,
        needles.filter(({ besidesDebugInfo }) => !besidesDebugInfo),
      )
      at = Math.max(at, range[1])
    }
    return [...found]
  } finally {
    closeSync(fd)
  }
}

/** The debug sections of a 64-bit little-endian ELF file, or of those in an archive. Of other formats, none. */
function debugRanges(read: Read, size: number): Range[] {
  try {
    if (read(0, 8).toString('latin1') !== '!<arch>\n') return elfDebugRanges(read, 0)
    const ranges: Range[] = []
    for (let at = 8, length; at + 60 <= size; at += 60 + length + (length % 2)) {
      length = Number(read(at + 48, 10).toString('latin1'))
      if (!(length >= 0)) return []
      ranges.push(...elfDebugRanges(read, at + 60))
    }
    return ranges
  } catch (error) {
    if (error instanceof RangeError) return []
    throw error
  }
}

function elfDebugRanges(read: Read, base: number): Range[] {
  const header = read(base, 64)
  if (header.toString('latin1', 0, 6) !== '\x7fELF\x02\x01') return []
  const count = header.readUInt16LE(60)
  if (count === 0) return []
  const table = read(base + Number(header.readBigUInt64LE(40)), count * 64)
  const rangeOf = (index: number): Range => {
    const start = base + Number(table.readBigUInt64LE(index * 64 + 24))
    return [start, start + Number(table.readBigUInt64LE(index * 64 + 32))]
  }
  const [namesStart, namesEnd] = rangeOf(header.readUInt16LE(62))
  const names = read(namesStart, namesEnd - namesStart)
  const ranges: Range[] = []
  for (let index = 0; index < count; index++) {
    const name = table.readUInt32LE(index * 64)
    if (names[name + 1] === LETTER_D && names.toString('latin1', name, name + 7) === '.debug_')
      ranges.push(rangeOf(index))
  }
  return ranges.sort((a, b) => a[0] - b[0])
}
