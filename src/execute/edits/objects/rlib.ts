/**
 * Joins a library's earlier metadata with its present code.
 *
 * The metadata lists the generic instances that the earlier code had, and dependents link to those instead of making their
 * own. So the earlier objects that hold an instance which is now gone stay in the rlib. All that is still there is made
 * undefined in them, so that they call the present code and supply nothing else.
 */
import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs'
import { archivePieces, readArchive, type Member } from './archive'
import { sectionsOf, textAt, type Section } from './elf'

const METADATA = 'lib.rmeta'
const SYMBOL_TABLE = 2
const SYMBOL_BYTES = 24
const GLOBAL = 1
/** The sections that a linker drops unless something refers to them. Any other, as of constructors, would be there twice. */
const DROPPABLE = /^(\.rela)?(\.(text|rodata|l?data|l?bss|tdata|tbss|gcc_except_table|eh_frame|debug_\w+)(\.|$)|$)/
const BOOKKEEPING = /^\.(symtab|strtab|shstrtab|group|comment|note\.|llvm)/
const RETAINED = 0x200000

/** `isOptimised` says that an instance may have other functions' earlier code inlined. Throws if the two cannot be joined. */
export function joinRlibs(paths: { earlier: string; present: string; joined: string }, isOptimised: boolean): void {
  const [earlier, present] = [readArchive(readFileSync(paths.earlier)), readArchive(readFileSync(paths.present))]
  const metadata = earlier.find(({ name }) => name === METADATA)
  if (!metadata || !present.some(({ name }) => name === METADATA)) throw new Error('its rlib has no metadata')
  const defined = new Set(present.flatMap(({ symbols }) => symbols))
  const remains = earlier.flatMap((member) => {
    const symbols = member.symbols.filter((symbol) => !defined.has(symbol))
    return symbols.length > 0 ? new Remains({ ...member, symbols }) : []
  })
  const needed = remains.some((it) => it.isExported) ? remains : []
  if (needed.length > 0 && (isOptimised || needed.some((it) => !it.isDroppable)))
    throw new Error('it no longer has all the generic instances that dependents may link to')
  const members = [...present.map((it) => (it.name === METADATA ? metadata : it)), ...needed.map((it) => it.member)]
  const fd = openSync(paths.joined, 'wx')
  try {
    for (const piece of archivePieces(members)) writeFileSync(fd, piece)
  } finally {
    closeSync(fd)
  }
}

/** An earlier object, changed to define no global symbol but its member's `symbols`. */
class Remains {
  /** Whether another crate can link to one of them. */
  isExported = false
  readonly isDroppable: boolean

  constructor(readonly member: Member) {
    const { bytes } = member
    const sections = sectionsOf((at, length) => bytes.subarray(at, at + length))
    this.isDroppable = sections.every(
      ({ name, flags }) =>
        BOOKKEEPING.test(name) || (DROPPABLE.test(name) && (!(flags & RETAINED) || name.startsWith('.debug_'))),
    )
    for (const table of sections.filter(({ type }) => type === SYMBOL_TABLE)) this.undefine(table, sections[table.link])
    member.name = `earlier-${member.name}`
  }

  private undefine({ offset, size }: Section, names: Section | undefined): void {
    const { bytes } = this.member
    const kept = new Set(this.member.symbols)
    for (let at = offset; at < offset + size; at += SYMBOL_BYTES) {
      const [binding, visibility] = [bytes.readUInt8(at + 4) >> 4, bytes.readUInt8(at + 5) & 3]
      if (binding !== GLOBAL || bytes.readUInt16LE(at + 6) === 0) continue
      if (kept.has(textAt(bytes, (names?.offset ?? 0) + bytes.readUInt32LE(at)))) this.isExported ||= visibility === 0
      // Its section, value and size.
      else bytes.fill(0, at + 6, at + SYMBOL_BYTES)
    }
  }
}
