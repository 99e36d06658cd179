/** The sections of a 64-bit little-endian ELF file. */
import { isElf, type Read } from '../../inputs/debug-ranges'

export interface Section {
  name: string
  type: number
  flags: number
  address: number
  offset: number
  size: number
  /** For a table of symbols, the index of the section with their names. */
  link: number
}

const HEADER_BYTES = 64

/** Throws for a file of any other format, and for one with more sections than its header can count. */
export function sectionsOf(read: Read): Section[] {
  const header = read(0, HEADER_BYTES)
  const count = isElf(header) ? header.readUInt16LE(60) : 0
  if (count === 0) throw new Error('its code is in a format that tpkg does not read')
  const table = read(Number(header.readBigUInt64LE(40)), count * HEADER_BYTES)
  const wide = (index: number, at: number): number => Number(table.readBigUInt64LE(index * HEADER_BYTES + at))
  const narrow = (index: number, at: number): number => table.readUInt32LE(index * HEADER_BYTES + at)
  const namesAt = header.readUInt16LE(62)
  const names = read(wide(namesAt, 24), wide(namesAt, 32))
  return Array.from({ length: count }, (_, index) => ({
    name: textAt(names, narrow(index, 0)),
    type: narrow(index, 4),
    flags: narrow(index, 8),
    address: wide(index, 16),
    offset: wide(index, 24),
    size: wide(index, 32),
    link: narrow(index, 40),
  }))
}

/** The text from an offset to the next NUL. */
export function textAt(bytes: Buffer, at: number): string {
  return bytes.toString('latin1', at, bytes.indexOf(0, at))
}
