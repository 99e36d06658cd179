/** Finds the parts of a compiled file that only a debugger reads. */
import { readSync } from 'node:fs'

export type Range = [start: number, end: number]
export type Read = (at: number, length: number) => Buffer

const MACH_O = { magic: 0xfeedfacf, symbols: 0x2, segment: 0x19 }

export function readerOf(fd: number, size: number): Read {
  return (at, length) => {
    const buffer = Buffer.allocUnsafe(Math.max(0, Math.min(length, size - at)))
    return buffer.subarray(0, readSync(fd, buffer, 0, buffer.length, at))
  }
}

export function isArchive(read: Read): boolean {
  return read(0, 8).toString('latin1') === '!<arch>\n'
}

/** The debug sections of a 64-bit little-endian ELF or Mach-O file, or of those in an archive. Of other formats, none. */
export function debugRanges(read: Read, size: number): Range[] {
  try {
    if (!isArchive(read)) return objectDebugRanges(read, 0)
    const ranges: Range[] = []
    for (let at = 8, length; at + 60 <= size; at += 60 + length + (length % 2)) {
      const header = read(at, 60).toString('latin1')
      length = Number(header.slice(48, 58))
      if (!(length >= 0)) return []
      // In the archives of macOS a long name stands before the member's bytes.
      ranges.push(...objectDebugRanges(read, at + 60 + Number(/^#1\/(\d+)/.exec(header)?.[1] ?? 0)))
    }
    return ranges
  } catch (error) {
    if (error instanceof RangeError) return []
    throw error
  }
}

/** The sections whose names begin in one of these ways, if this is a 64-bit little-endian ELF file. */
export function sectionRanges(read: Read, prefixes: string[]): Range[] | undefined {
  const header = read(0, 64)
  return isElf(header) ? elfRanges(read, 0, header, prefixes) : undefined
}

export function isElf(header: Buffer): boolean {
  return header.length === 64 && header.toString('latin1', 0, 6) === '\x7fELF\x02\x01'
}

function objectDebugRanges(read: Read, base: number): Range[] {
  const header = read(base, 64)
  if (header.length < 64) return []
  if (!isElf(header) && header.readUInt32LE(0) !== MACH_O.magic) return []
  return (isElf(header) ? elfRanges : machODebugRanges)(read, base, header).sort((a, b) => a[0] - b[0])
}

function elfRanges(read: Read, base: number, header: Buffer, prefixes = ['.debug_']): Range[] {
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
    const beginsWith = (prefix: string): boolean =>
      names[name + 1] === prefix.charCodeAt(1) && names.toString('latin1', name, name + prefix.length) === prefix
    if (prefixes.some(beginsWith)) ranges.push(rangeOf(index))
  }
  return ranges
}

/** A linked file keeps the paths of its object files among the names of its symbols, for a debugger to find them by. */
function machODebugRanges(read: Read, base: number, header: Buffer): Range[] {
  const commands = read(base + 32, header.readUInt32LE(20))
  const ranges: Range[] = []
  const add = (start: number, length: number): unknown => ranges.push([base + start, base + start + length])
  for (let at = 0; at < commands.length; at += Math.max(8, commands.readUInt32LE(at + 4))) {
    const command = commands.readUInt32LE(at)
    if (command === MACH_O.symbols) add(commands.readUInt32LE(at + 16), commands.readUInt32LE(at + 20))
    for (let index = 0; command === MACH_O.segment && index < commands.readUInt32LE(at + 64); index++) {
      const section = at + 72 + index * 80
      const [length, start] = [Number(commands.readBigUInt64LE(section + 40)), commands.readUInt32LE(section + 48)]
      if (commands.toString('latin1', section + 16, section + 24) === '__DWARF\0') add(start, length)
    }
  }
  return ranges
}
