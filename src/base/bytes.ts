/**
 * Text that keeps bytes which are not UTF-8. Each such byte is a lone surrogate from U+DC80 to U+DCFF, which no valid text
 * holds. Node's own functions take one for U+FFFD.
 */
import { isUtf8 } from 'node:buffer'

const STRAY = /[\udc80-\udcff]/gu
const STRAY_BASE = 0xdc00

export function decodeBytes(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString()
  let text = ''
  for (let at = 0; at < bytes.length;) {
    const length = [1, 2, 3, 4].find((it) => isUtf8(bytes.subarray(at, at + it)))
    text += length ? bytes.toString('utf8', at, at + length) : String.fromCharCode(STRAY_BASE + (bytes[at] ?? 0))
    at += length ?? 1
  }
  return text
}

/** The strings of a list in which each ends in a zero. */
export function decodeList(bytes: Buffer): string[] {
  return decodeBytes(bytes).split('\0').slice(0, -1)
}

export function hasStrayBytes(text: string): boolean {
  return text.search(STRAY) >= 0
}

/** A path as Node's functions take it, with its very bytes. */
export function nativePath(path: string): string | Buffer {
  if (!hasStrayBytes(path)) return path
  return Buffer.concat(
    [...path].map((it) => (hasStrayBytes(it) ? Buffer.of(it.charCodeAt(0) - STRAY_BASE) : Buffer.from(it))),
  )
}

export function replaceStrayBytes(text: string, write: (byte: number) => string): string {
  return text.replace(STRAY, (stray) => write(stray.charCodeAt(0) - STRAY_BASE))
}
