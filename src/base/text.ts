import { isUtf8 } from 'node:buffer'
import { distance } from 'fastest-levenshtein'
import { TpkgError } from './errors'

export function decodeText(bytes: Buffer, path: string): string {
  // UTF-16 without a byte-order mark passes for UTF-8, with a NUL in its first character.
  if (isUtf8(bytes) && !bytes.subarray(0, 2).includes(0)) return bytes.toString()
  throw new TpkgError('invalid-source', `\`${path}\` is not valid UTF-8`, { hint: 'save the file as UTF-8' })
}

export function withoutBom(text: string): string {
  return text.startsWith('\uFEFF') ? text.slice(1) : text
}

/** The candidate that `word` is most likely a misspelling of. */
export function closest(word: string, candidates: Iterable<string>): string | undefined {
  let best: string | undefined
  let least = Math.max(1, Math.floor((word.length + 2) / 3)) + 1
  for (const candidate of candidates) {
    // Between two candidates at the same distance, prefer the one that starts with the word.
    const away = distance(word, candidate) - (candidate.startsWith(word) ? 0.5 : 0)
    if (away < least && candidate !== word) [best, least] = [candidate, away]
  }
  return best
}

/** "did you mean `x`? ", or nothing. */
export function didYouMean(word: string, candidates: Iterable<string>): string {
  const match = closest(word, candidates)
  return match === undefined ? '' : `did you mean \`${match}\`? `
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}

export function quoted(names: Iterable<string>): string {
  return [...names].map((name) => `\`${name}\``).join(', ')
}

export function words(text: string | undefined): string[] {
  return text?.split(/\s+/).filter(Boolean) ?? []
}

export function compareText(a: string, b: string): number {
  return a < b ? -1 : Number(a > b)
}

export function unique<T>(items: Iterable<T>): T[] {
  return [...new Set(items)]
}

export function shellWord(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`
}

/** The option that a flag sets: `no-run` is `noRun`. */
export function camelCase(flag: string): string {
  return flag.replace(/-(\w)/g, (_, letter: string) => letter.toUpperCase())
}

/** For text that a stranger has chosen, which must not be able to act on the terminal or to start a line. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Bidi_Control}]/gu, '?')
}

/** Gives a file's new text the byte-order mark and the line ends that its `original` text had. */
export function savedLike(original: string | undefined, text: string): string {
  return (
    (original?.startsWith('\uFEFF') ? '\uFEFF' : '') +
    (original?.includes('\r\n') ? text.replaceAll('\n', '\r\n') : text)
  )
}
