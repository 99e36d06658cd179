/** Turns an archive, at a path or a URL, into a directory in the cache. */
import { readFileSync, writeFileSync } from 'node:fs'
import { redact, TpkgError } from '../base/errors'
import { digestLargeFile, type Digest } from '../files/hash'
import { displayPath } from '../files/paths'
import { makeDir } from '../files/write'
import { join } from '../os/path'
import type { Session } from '../workcache/cache'
import { CACHE_DIRS } from '../workcache/settings'

export interface Unpacked {
  dir: string
  checksum: Digest
  /** The single top directory that was dropped. */
  top: string | undefined
}

export function isUrl(location: string): boolean {
  return /^https?:\/\//i.test(location)
}

/** A URL whose checksum is `expected` is not downloaded again. */
export async function fetchArchive(
  session: Session,
  location: string,
  { expected, offline }: { expected?: Digest; offline?: boolean },
): Promise<Unpacked> {
  const { directories } = session.cache
  const remote = isUrl(location)
  const shown = remote ? redact(location) : displayPath(session, location)
  const cached = remote && expected && directories.find(cacheNameOf(expected))
  if (cached) return unpacked(cached, expected)

  const file = remote ? await downloaded(session, location, offline) : location
  if (!remote && !session.reader.isFile(file)) {
    throw new TpkgError('package-not-found', `cannot find the archive \`${shown}\``, { hint: 'check the path' })
  }
  const checksum = remote ? await digestLargeFile(file) : session.reader.digest(file)
  if (expected && checksum !== expected) {
    throw new TpkgError('checksum-mismatch', `the checksum of \`${shown}\` differs`, {
      details: [`expected: ${expected}`, `found: ${checksum}`],
      hint: 'if the archive was meant to change, pass its new checksum, or run `tpkg update` for a locked one',
    })
  }
  const cacheName = await directories.provide(cacheNameOf(checksum), async (dir) => {
    const { unpack } = await import('./unpack')
    writeFileSync(join(dir, 'top'), (await unpack(file, shown, makeDir(join(dir, 'files')), session.signal)) ?? '')
  })
  return unpacked(cacheName, checksum)
}

/** What `fetchArchive` unpacked earlier. */
export function findUnpacked(session: Session, checksum: Digest): Unpacked | undefined {
  const cacheName = session.cache.directories.find(cacheNameOf(checksum))
  return cacheName === undefined ? undefined : unpacked(cacheName, checksum)
}

function cacheNameOf(checksum: Digest): string {
  return `${CACHE_DIRS.sources}/archive-${checksum.slice(0, 40)}`
}

function unpacked(cacheName: string, checksum: Digest): Unpacked {
  return { dir: join(cacheName, 'files'), checksum, top: readFileSync(join(cacheName, 'top'), 'utf8') || undefined }
}

async function downloaded(session: Session, url: string, offline = false): Promise<string> {
  if (offline) {
    throw new TpkgError('offline', `--offline forbids downloading \`${url}\``, {
      hint: 'with --sha256, an archive that was downloaded before is taken from the cache',
    })
  }
  session.reader.unrepeatable()
  session.emit({ type: 'status', verb: 'Downloading', subject: redact(url) })
  const [{ download }, { MOST_BYTES }] = await Promise.all([import('./download'), import('./unpack')])
  const file = join(session.cache.scratch.next(), 'archive')
  await download(session, url, file, MOST_BYTES)
  return file
}
