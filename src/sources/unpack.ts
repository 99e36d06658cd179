/** Unpacks a tar archive, after reading it once to see that all of it is safe. Load it only when it is needed. */
import { cpSync, createReadStream } from 'node:fs'
import type { Readable } from 'node:stream'
import { createGunzip } from 'node:zlib'
import { Parser, UnpackSync, type ReadEntry } from 'tar'
import { messageOf, throwIfCancelled, TpkgError } from '../base/errors'
import { chunksOf } from '../files/hash'
import { isWithin, staysBelow, staysInside } from '../files/paths'
import { sizeOfTree, statOf } from '../files/status'
import { os } from '../os'
import { dirname, isAbsolute, join, posix, resolve } from '../os/path'
import { withoutSparseEntries } from './sparse'

export const MOST_BYTES = 1 << 30
const MOST_ENTRIES = 200_000
/** Headers and padding, on top of the files themselves. */
const MOST_STREAMED = MOST_BYTES + MOST_ENTRIES * 2048

const OTHER_FORMATS = { xz: 'fd377a585a00', bzip2: '425a68', zstd: '28b52ffd', zip: '504b0304' }
const FILES = ['File', 'OldFile', 'ContiguousFile']

/** Returns the name of the single top directory, which is dropped, if there is one. */
export async function unpack(
  file: string,
  shownAs: string,
  dir: string,
  signal?: AbortSignal,
): Promise<string | undefined> {
  try {
    const { top, dotted } = await inspect(file, signal)
    const now = new Date()
    const strip = Number(top !== undefined)
    const links = new Map<string, string>()
    const filter = (_: string, entry: unknown): boolean => {
      const it = entry as ReadEntry
      if (dotted) it.path = nameOf(it.path)
      if (dotted && it.type === 'Link') it.linkpath = nameOf(it.linkpath ?? '')
      // make compares mtimes, so they are kept. One in the future would look like a change during every build.
      if (it.mtime && it.mtime > now) it.mtime = now
      it.mode = (it.mode ?? 0) & 0o100 || it.type === 'Directory' ? 0o755 : 0o644
      const parts = it.path.split('/').filter(Boolean).slice(strip)
      if (isAppleMetadata(it.path) || parts.length === 0) return false
      if (it.type !== 'SymbolicLink' || os.hasSymlinks) return true
      links.set(join(dir, ...parts), it.linkpath ?? '')
      return false
    }
    await feed(file, new UnpackSync({ cwd: dir, strip, filter, strict: true, preserveOwner: false }), signal)
    copyLinked(links)
    return top
  } catch (error) {
    if (error instanceof TpkgError || (error as { syscall?: string }).syscall) throw error
    throw new TpkgError('invalid-archive', `cannot unpack \`${shownAs}\`: ${messageOf(error)}`, {
      hint: 'nothing was unpacked; get the archive again, or ask its author for a sound one',
    })
  }
}

/** Where there are no symbolic links, each becomes a copy of the file or directory that it leads to, within the limit on size. */
function copyLinked(links: Map<string, string>): void {
  let bytes = 0
  for (let before; before !== links.size;) {
    before = links.size
    for (const [path, target] of links) {
      const from = resolve(dirname(path), target)
      if (!statOf(from) || [...links.keys()].some((other) => isWithin(other, from))) continue
      if ((bytes += sizeOfTree(from) + (statOf(from)?.size ?? 0)) > MOST_BYTES)
        throw new Error('it unpacks to more than 1 GiB')
      cpSync(from, path, { recursive: true })
      links.delete(path)
    }
  }
}

/** The tar of macOS adds such an entry for each file that has extended attributes. */
function isAppleMetadata(path: string): boolean {
  return posix.basename(path).startsWith('._') || path.split('/').includes('__MACOSX')
}

function nameOf(path: string): string {
  return path
    .split('/')
    .filter((part, i) => part !== '.' && (part !== '' || i === 0))
    .join('/')
}

async function inspect(file: string, signal?: AbortSignal): Promise<{ top: string | undefined; dotted: boolean }> {
  const tops = new Set<string>()
  const links = new Map<string, string>()
  const seen = { entries: 0, bytes: 0, looseFile: false, ended: false, dotted: false }
  const parser = new Parser({ strict: true })

  const check = ({ path, type, size, linkpath = '' }: ReadEntry): void => {
    const name = nameOf(path)
    seen.dotted ||= name !== path.replace(/\/$/, '') || linkpath.startsWith('.')
    if (++seen.entries > MOST_ENTRIES) throw new Error('it has more than 200,000 entries')
    if ((seen.bytes += size) > MOST_BYTES) throw new Error('it unpacks to more than 1 GiB')
    if (isAppleMetadata(path)) return
    if (name === '' && type === 'Directory' && !path.startsWith('/')) return
    const forbidden = isAbsolute(name) ? undefined : name.split('/').map(os.whyForbidden).find(Boolean)
    if (forbidden) throw new Error(`the entry \`${path}\` cannot be made: ${forbidden}`)
    if (!staysBelow(name)) throw new Error(`the entry \`${path}\` leaves its directory`)
    if (![...FILES, 'Directory', 'SymbolicLink', 'Link'].includes(type))
      throw new Error(`the entry \`${path}\` is a device or pipe`)
    for (let at = posix.dirname(name); at !== '.'; at = posix.dirname(at)) {
      if (links.has(at)) throw new Error(`the entry \`${path}\` lies behind a link`)
    }
    if (type === 'Link' && (!staysBelow(nameOf(linkpath)) || links.has(nameOf(linkpath)))) throw escapes(path)
    if (type === 'SymbolicLink') links.set(name, linkpath)
    tops.add(name.split('/')[0] ?? '')
    seen.looseFile ||= type !== 'Directory' && !name.includes('/')
  }
  const onEntry = (entry: ReadEntry): void => {
    try {
      check(entry)
      entry.resume()
    } catch (error) {
      parser.abort(error as Error)
    }
  }
  parser
    .on('entry', onEntry)
    .on('ignoredEntry', onEntry)
    .on('eof', () => (seen.ended = true))
  await feed(file, parser, signal)
  if (!seen.ended) throw new Error('it is cut off')

  const top = tops.size === 1 && !seen.looseFile ? [...tops][0] : undefined
  for (const [name, target] of links)
    if (!staysInside(top ? name.slice(top.length + 1) : name, target)) throw escapes(name)
  return { top, dotted: seen.dotted }
}

function escapes(link: string): Error {
  return new Error(`the link \`${link}\` leaves its directory`)
}

/** Both consumers work synchronously, so nothing piles up and nothing is still being written after a failure. */
async function feed(file: string, consumer: Parser, signal?: AbortSignal): Promise<void> {
  const failures: Error[] = []
  consumer.on('error', (error: Error) => failures.push(error))
  const [head] = chunksOf(file, Buffer.alloc(8))
  const other = Object.entries(OTHER_FORMATS).find(([, magic]) => head?.toString('hex').startsWith(magic))?.[0]
  if (other) throw new Error(`it is in the ${other} format, and tpkg reads only tar, plain or with gzip`)
  const raw = createReadStream(file)
  let stream: Readable = raw
  if (head?.[0] === 0x1f && head[1] === 0x8b) {
    stream = raw.on('error', (error) => stream.destroy(error)).pipe(createGunzip({ chunkSize: 1 << 18 }))
  }
  let streamed = 0
  try {
    for await (const chunk of withoutSparseEntries(stream)) {
      throwIfCancelled(signal)
      if ((streamed += chunk.length) > MOST_STREAMED) throw new Error('it unpacks to more than 1 GiB')
      consumer.write(chunk)
      if (failures[0]) throw failures[0]
    }
    consumer.end()
    if (failures[0]) throw failures[0]
  } catch (error) {
    throw /unexpected end|truncated/i.test(messageOf(error)) ? new Error('it is cut off') : error
  } finally {
    raw.destroy()
  }
}
