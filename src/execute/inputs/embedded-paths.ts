/** Finds out whether an output has an absolute path baked into it. */
import { closeSync, openSync, readSync } from 'node:fs'
import { once } from '../../system/memo'
import { debugRanges, type Range, type Read } from './debug-ranges'

const PIECE = 1 << 18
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
