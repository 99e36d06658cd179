/** Reads and writes archives in the GNU format, which is that of an rlib on Linux. */
import { textAt } from './elf'

export interface Member {
  name: string
  bytes: Buffer
  /** The symbols for which a linker takes it from the archive. */
  symbols: string[]
}

const MAGIC = '!<arch>\n'
const HEADER_BYTES = 60
const [INDEX, LONG_NAMES] = ['/', '//']

export function readArchive(archive: Buffer): Member[] {
  const unknown = new Error('its rlib is in a format that tpkg does not read')
  if (archive.toString('latin1', 0, MAGIC.length) !== MAGIC) throw unknown
  const members = new Map<number, Member>()
  const tables = new Map<string, Buffer>()
  for (let at = MAGIC.length; at < archive.length;) {
    const header = archive.toString('latin1', at, at + HEADER_BYTES)
    const [field, size] = [header.slice(0, 16).trimEnd(), Number(header.slice(48, 58))]
    const bytes = archive.subarray(at + HEADER_BYTES, at + HEADER_BYTES + size)
    if (!header.endsWith('`\n') || bytes.length !== size || !/^(\/\d*|\/\/|[^/]+\/)$/.test(field)) throw unknown
    const names = /^\/\d/.test(field) ? tables.get(LONG_NAMES) : undefined
    const start = Number(field.slice(1))
    const name = names ? names.toString('latin1', start, names.indexOf('/\n', start)) : field.slice(0, -1)
    if (field === INDEX || field === LONG_NAMES) tables.set(field, bytes)
    else members.set(at, { name, bytes, symbols: [] })
    at += HEADER_BYTES + size + (size % 2)
  }
  const index = tables.get(INDEX)
  const count = index?.readUInt32BE(0) ?? 0
  for (let i = 0, at = 4 + 4 * count; index && i < count; i++) {
    const [symbol, member] = [textAt(index, at), members.get(index.readUInt32BE(4 + 4 * i))]
    if (!member) throw unknown
    member.symbols.push(symbol)
    at += symbol.length + 1
  }
  return [...members.values()]
}

/** The pieces of the archive's file, in order. */
export function archivePieces(members: Member[]): Buffer[] {
  let names = ''
  const entries = members.map(({ name, bytes }) => {
    const field = `/${names.length}`
    names += `${name}/\n`
    return entry(field, bytes)
  })
  const longNames = entry(LONG_NAMES, Buffer.from(names, 'latin1'))
  const symbols = members.flatMap((member) => member.symbols)
  const texts = Buffer.from(symbols.map((symbol) => `${symbol}\0`).join(''), 'latin1')
  const table = Buffer.concat([Buffer.alloc(4 + 4 * symbols.length), texts])
  const index = entry(INDEX, table)
  const lengthOf = (pieces: Buffer[]): number => pieces.reduce((sum, { length }) => sum + length, 0)
  let offset = MAGIC.length + lengthOf(index) + lengthOf(longNames)
  let at = table.writeUInt32BE(symbols.length)
  members.forEach((member, i) => {
    member.symbols.forEach(() => (at = table.writeUInt32BE(offset, at)))
    offset += lengthOf(entries[i] ?? [])
  })
  return [Buffer.from(MAGIC), ...index, ...longNames, ...entries.flat()]
}

function entry(field: string, bytes: Buffer): Buffer[] {
  const header = `${field.padEnd(16)}${'0'.padEnd(12)}0     0     644     ${String(bytes.length).padEnd(10)}\`\n`
  return [Buffer.from(header), bytes, Buffer.from(bytes.length % 2 ? '\n' : '')]
}
