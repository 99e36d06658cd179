/** Gives a placed copy of a linked file the paths of its checkout, so that a debugger finds the sources from anywhere. */
import { closeSync, fstatSync, openSync, readSync, writeSync } from 'node:fs'
import { unique } from '../../base/text'
import { shortHash } from '../../files/hash'
import { isWithin } from '../../files/paths'
import { isAbsolute, join, relative, resolve } from '../../os/path'
import { canPatchPrograms } from '../../toolchain/platform'
import { isInDebugBundle, isIntermediate } from '../../unit/file-names'
import { linkedCrates, type CompileUnit } from '../../unit/unit'
import type { CopySource } from '../../workcache/restore'
import type { BuildContext } from '../artifacts'
import { readerOf, sectionRanges, type Range } from '../inputs/debug-ranges'
import { mappingsIn } from './mappings'
import { LONGEST_FILLING, PLACEHOLDER_LENGTH, PLACEHOLDER_START, placeholderOf } from './placeholder'
import { outDirLabel } from './remap'

export interface Filling {
  /** By placeholder, the directory that it stands for. */
  dirs: Record<string, string>
  /** The directory for any other placeholder. */
  otherwise: string
  /** The directory of links in the labels, and the name of the same length that replaces it. */
  relabel?: { from: string; to: string; labels: string[] }
}

/** `source` with the patch that it needs to be placed in the checkout. */
export async function filledForCheckout(
  build: BuildContext,
  unit: CompileUnit,
  source: CopySource,
): Promise<CopySource> {
  return canFill(unit, source) ? withPatch(source, await fillingOf(build, unit)) : source
}

/** What a unit's linked files are given when they are placed in the checkout. */
export async function fillingOf(build: BuildContext, unit: CompileUnit): Promise<Filling> {
  const { compiledAs: from, placedAs: to } = build.sourceLinks
  const crates = linkedCrates(unit)
  const labels = crates.flatMap(({ pkg, script }) => [
    ...(pkg.label === '.' ? [] : [pkg.label]),
    ...(script ? [outDirLabel(build, script)] : []),
  ])
  return remapped(unit, {
    dirs: anchorsOf(crates),
    otherwise: (await build.sourceLinks.baseOf(unit.pkg)) ?? '.',
    relabel: from === to || labels.length === 0 ? undefined : { from, to, labels: unique(labels) },
  })
}

/** `source` with the patch for a file that leaves the checkout, and so cannot count on its links. */
export function filledForInstall(unit: CompileUnit, source: CopySource): CopySource {
  return canFill(unit, source)
    ? withPatch(source, remapped(unit, { dirs: anchorsOf(linkedCrates(unit)), otherwise: '.' }))
    : source
}

function canFill(unit: CompileUnit, { file }: CopySource): boolean {
  return !isIntermediate(unit, file.name) && (canPatchPrograms(unit.platform) || isInDebugBundle(file.name))
}

function anchorsOf(crates: CompileUnit[]): Filling['dirs'] {
  const packages = unique(crates.map(({ pkg }) => pkg)).filter(({ label }) => label === '.')
  return Object.fromEntries(packages.map((pkg) => [placeholderOf(pkg), pkg.anchor]))
}

/** A filling with the user's own `--remap-path-prefix` applied to its directories. */
function remapped({ platform }: CompileUnit, real: Filling): Filling {
  const mappings = mappingsIn(platform.rustflags)
  const remap = (dir: string): string => {
    const [from, to = ''] = mappings.findLast(([prefix]) => isAbsolute(prefix) && isWithin(dir, resolve(prefix))) ?? []
    return from === undefined ? dir : join(to, relative(from, dir))
  }
  const dirs = Object.fromEntries(Object.entries(real.dirs).map(([placeholder, dir]) => [placeholder, remap(dir)]))
  return { ...real, dirs, otherwise: remap(real.otherwise) }
}

function withPatch(source: CopySource, filling: Filling): CopySource {
  return { ...source, patch: { id: shortHash(filling), apply: (path) => fill(path, filling) } }
}

function fill(path: string, { dirs, otherwise, relabel }: Filling): boolean {
  return editing(path, (fd, sections) => {
    const filled = overwrite(fd, sections(...STRINGS), PLACEHOLDER_START, (piece, at) => {
      if (piece[at + PLACEHOLDER_LENGTH] !== 0) return 0
      piece.write(filledText(dirs[piece.toString('latin1', at, at + PLACEHOLDER_LENGTH)] ?? otherwise), at)
      return PLACEHOLDER_LENGTH
    })
    return (relabel !== undefined && replaceLabels(fd, sections, relabel)) || filled
  })
}

/** Takes a filling out of a placed copy again. Only the digest can tell whether that has given the stored file. */
export function unfill(path: string, { dirs, otherwise, relabel }: Filling): void {
  editing(path, (fd, sections) => {
    if (relabel) {
      const labels = relabel.labels.map((label) => relabel.to + label.slice(relabel.from.length))
      replaceLabels(fd, sections, { from: relabel.to, to: relabel.from, labels })
    }
    for (const text of unique([...Object.values(dirs), otherwise]).map(filledText)) {
      const length = Buffer.byteLength(text)
      const isFilled = (piece: Buffer, at: number): boolean =>
        /^[./]+\0$/.test(piece.toString('latin1', at + length, at + PLACEHOLDER_LENGTH + 1))
      overwrite(fd, sections(...STRINGS), text, (piece, at) =>
        isFilled(piece, at) ? piece.write(PLACEHOLDER_START, at) : 0,
      )
    }
  })
}

const STRINGS = ['.debug_str', '.debug_line_str']

/** The ranges of the sections whose names begin so. For a file that is no ELF it is the whole, unless `exactly`. */
type Sections = ((...prefixes: string[]) => Range[]) & { exactly: (...prefixes: string[]) => Range[] }

function editing<T>(path: string, edit: (fd: number, sections: Sections) => T): T {
  const fd = openSync(path, 'r+')
  try {
    const { size } = fstatSync(fd)
    const read = readerOf(fd, size)
    const sections = (...prefixes: string[]): Range[] => sectionRanges(read, prefixes) ?? [[0, size]]
    return edit(
      fd,
      Object.assign(sections, { exactly: (...prefixes: string[]) => sectionRanges(read, prefixes) ?? [] }),
    )
  } finally {
    closeSync(fd)
  }
}

function filledText(dir: string): string {
  return `${Buffer.byteLength(dir) > LONGEST_FILLING ? '.' : dir}\0`
}

function replaceLabels(fd: number, sections: Sections, relabel: NonNullable<Filling['relabel']>): boolean {
  const labels = new Set(relabel.labels)
  const [from, to] = [`${relabel.from}/`, Buffer.from(relabel.to)]
  // Outside debug info the text may be the program's own, so it has to be a whole label.
  const isLabel = (piece: Buffer, at: number): boolean =>
    labels.has(/^([^/]*\/){2}[\w.+-]*/.exec(piece.toString('latin1', at, at + LONGEST_MATCH))?.[0] ?? '')
  return [
    overwrite(fd, sections.exactly('.debug_str', '.debug_line'), from, (piece, at) => to.copy(piece, at)),
    overwrite(fd, sections('.rodata', '.data'), from, (piece, at) => (isLabel(piece, at) ? to.copy(piece, at) : 0)),
  ].includes(true)
}

const PIECE = 1 << 18
const LONGEST_MATCH = 320

/** Lets `edit` change each place that holds `text`; it returns how many bytes it has dealt with. Returns whether any were. */
function overwrite(fd: number, ranges: Range[], text: string, edit: (piece: Buffer, at: number) => number): boolean {
  const [buffer, needle] = [Buffer.allocUnsafe(PIECE + LONGEST_MATCH), Buffer.from(text)]
  let isChanged = false
  for (const [from, end] of ranges) {
    for (let start = from; start < end; start += PIECE) {
      const piece = buffer.subarray(0, readSync(fd, buffer, 0, Math.min(buffer.length, end - start), start))
      let [first, last] = [Infinity, 0]
      for (let at = piece.indexOf(needle); at >= 0 && at < PIECE; at = piece.indexOf(needle, Math.max(last, at + 1))) {
        const length = edit(piece, at)
        if (length > 0) [first, last] = [Math.min(first, at), at + length]
      }
      if (last > 0) isChanged = writeSync(fd, piece, first, last - first, start + first) > 0
    }
  }
  return isChanged
}
