/** Reads a git repository's own files, so that a build in which nothing changed starts no git. */
import { remembered } from '../base/memo'
import { ancestors } from '../files/paths'
import { join, resolve } from '../os/path'
import type { Reader } from './reader'

export interface Repository {
  top: string
  gitDir: string
  /** Where its refs are; another place than `gitDir` in a worktree. */
  commonDir: string
}

export function repositoryOf(reader: Reader, dir: string): Repository | undefined {
  const top = ancestors(dir).find((at) => reader.fileType(join(at, '.git')) !== 'none')
  if (top === undefined) return undefined
  const pointer = /^gitdir: (.*)/.exec(reader.looseText(join(top, '.git')) ?? '')?.[1]
  const gitDir = resolve(top, pointer?.trim() ?? '.git')
  return { top, gitDir, commonDir: resolve(gitDir, reader.looseText(join(gitDir, 'commondir'))?.trim() ?? '.') }
}

/** The absolute paths of the files that git tracks, and of their directories. It is `undefined` if that cannot be told. */
export function trackedPaths(reader: Reader, { top, gitDir }: Repository): Set<string> | undefined {
  const index = join(gitDir, 'index')
  const read = (): Set<string> | undefined => {
    const bytes = reader.bytes(index)
    const names = bytes ? parseIndex(bytes) : []
    if (!names) return undefined
    const paths = new Set<string>()
    for (const name of names) {
      for (let at = join(top, name); at.length > top.length && !paths.has(at); at = join(at, '..')) paths.add(at)
    }
    return paths
  }
  return remembered(reader.derived, `tracked ${index}`, read) as Set<string> | undefined
}

/** The names in git's index, of version 2 to 4. The index does not say how long its hashes are, so both are tried. */
export function parseIndex(bytes: Buffer): string[] | undefined {
  if (bytes.length < 12 || bytes.toString('latin1', 0, 4) !== 'DIRC') return undefined
  const version = bytes.readUInt32BE(4)
  if (version < 2 || version > 4) return undefined
  return parseEntries(bytes, version, 20) ?? parseEntries(bytes, version, 32)
}

const STAT_BYTES = 40
const HAS_MORE_FLAGS = 0x4000
const LONGEST_STATED_NAME = 0xfff

function parseEntries(bytes: Buffer, version: number, hashBytes: number): string[] | undefined {
  const names: string[] = []
  let previous: Buffer = Buffer.alloc(0)
  let at = 12
  for (let left = bytes.readUInt32BE(8); left > 0; left--) {
    const start = at
    at += STAT_BYTES + hashBytes + 2
    if (at > bytes.length) return undefined
    const flags = bytes.readUInt16BE(at - 2)
    if (flags & HAS_MORE_FLAGS) at += 2

    // Version 4 says how many bytes to drop from the previous name, and gives only the rest.
    let dropped = version === 4 ? -1 : previous.length
    for (let more = version === 4; more; at++) {
      const byte = bytes[at] ?? 0
      dropped = (dropped + 1) * 128 + (byte & 127)
      more = byte > 127
    }
    const end = bytes.indexOf(0, at)
    if (end < 0 || dropped > previous.length) return undefined
    previous = Buffer.concat([previous.subarray(0, previous.length - dropped), bytes.subarray(at, end)])
    if (previous.length === 0 || Math.min(previous.length, LONGEST_STATED_NAME) !== (flags & LONGEST_STATED_NAME))
      return undefined
    names.push(previous.toString())
    at = version === 4 ? end + 1 : start + ((end - start + 8) & ~7)
  }
  // Each extension has a name and a length. With `link`, the index is split, and keeps most of its names in another file.
  for (; at + 8 <= bytes.length - hashBytes; at += 8 + bytes.readUInt32BE(at + 4))
    if (bytes.toString('latin1', at, at + 4) === 'link') return undefined
  return names
}
