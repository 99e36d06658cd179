/** Finds the places that a linked program can name when it panics, and that `Location::caller` can give. */
import { closeSync, fstatSync, openSync } from 'node:fs'
import { readerOf } from '../../inputs/debug-ranges'
import { sectionsOf } from './elf'

export interface PanicLocation {
  file: string
  line: number
  column: number
}

const RELOCATION_BYTES = 24
/** A pointer to the file's name, the name's length, the line and the column. */
const LOCATION_BYTES = 24
const LONGEST_NAME = 4096

/** Throws if the program is in another format than 64-bit ELF. A constant of the same shape is found too. */
export function panicLocations(path: string): PanicLocation[] {
  const fd = openSync(path, 'r')
  try {
    const read = readerOf(fd, fstatSync(fd).size)
    const sections = sectionsOf(read)
    const contents = (...names: string[]): { address: number; bytes: Buffer }[] =>
      sections.filter(({ name }) => names.includes(name)).map((it) => ({ ...it, bytes: read(it.offset, it.size) }))
    const constants = contents('.rodata', '.data.rel.ro')
    const holding = (address: number, length: number): Buffer | undefined => {
      const found = constants.find((it) => address >= it.address && address + length <= it.address + it.bytes.length)
      return found?.bytes.subarray(address - found.address, address - found.address + length)
    }
    // In a program that can be loaded anywhere, a pointer's value is in its relocation.
    for (const { bytes } of contents('.rela.dyn'))
      for (let at = 0; at < bytes.length; at += RELOCATION_BYTES) {
        const pointer = bytes.readUInt32LE(at + 12) === 0 && holding(bytes.readUIntLE(at, 6), 8)
        if (pointer) bytes.copy(pointer, 0, at + 16, at + RELOCATION_BYTES)
      }
    return constants.flatMap(({ address, bytes }) => {
      const found: PanicLocation[] = []
      for (let at = -address & 7; at + LOCATION_BYTES <= bytes.length; at += 8) {
        const [length, line, column] = [
          bytes.readUInt32LE(at + 8),
          bytes.readUInt32LE(at + 16),
          bytes.readUInt32LE(at + 20),
        ]
        if (length > LONGEST_NAME || bytes.readUInt32LE(at + 12) !== 0 || line === 0 || column === 0) continue
        const file = holding(bytes.readUIntLE(at, 6), length)?.toString()
        if (file?.endsWith('.rs') && column < 1 << 16) found.push({ file, line, column })
      }
      return found
    })
  } finally {
    closeSync(fd)
  }
}
