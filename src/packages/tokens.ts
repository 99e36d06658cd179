/** Splits Rust source into tokens: just finely enough to tell code from comments and strings. It never fails. */
export interface Token {
  type: 'name' | 'string' | 'literal' | 'punct'
  /** For a name, without `r#`; for a string, its value. */
  text: string
  start: number
  end: number
  line: number
}

/** A `//` comment. `before` is the index of the token that follows it. */
export interface LineComment {
  text: string
  line: number
  before: number
}

const NAME = /(?:r#)?[\p{ID_Start}_]\p{ID_Continue}*/uy
const NUMBER = /\d\w*/y
const CHARACTER = /b?'(?:\\[^\n][^'\n]*|[^\\'\n])'/uy
const LIFETIME = /'(?:r#)?\p{ID_Continue}*/uy
const STRING_START = /[bc]?(?:r(#*))?"/y
const OPERATOR = /::|->|=>|[^]/uy
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', 0: '\0' }

export function tokenize(source: string): { tokens: Token[]; comments: LineComment[] } {
  const tokens: Token[] = []
  const comments: LineComment[] = []
  let at = /^\uFEFF?(#!(?!\s*\[)[^\n]*)?/.exec(source)?.[0].length ?? 0
  let line = 1
  const match = (pattern: RegExp): RegExpExecArray | null => ((pattern.lastIndex = at), pattern.exec(source))
  const advance = (end: number): void => {
    for (; at < end; at++) if (source[at] === '\n') line++
  }
  const push = (type: Token['type'], text: string, end: number): void => {
    tokens.push({ type, text, start: at, end, line })
    advance(end)
  }

  while (at < source.length) {
    let found: RegExpExecArray | null
    if (source.charCodeAt(at) <= 32) advance(at + 1)
    else if (source.startsWith('//', at)) {
      const end = endOf(source, '\n', at)
      comments.push({ text: source.slice(at + 2, end).trimEnd(), line, before: tokens.length })
      advance(end)
    } else if (source.startsWith('/*', at)) advance(endOfBlockComment(source, at))
    else if ((found = match(STRING_START))) {
      const [from, hashes] = [at + found[0].length, found[1]]
      const end = hashes === undefined ? endOfString(source, from) : endOf(source, `"${hashes}`, from)
      const text = source.slice(from, end)
      const value = hashes === undefined ? text.replace(/\\([^])/g, (_, it: string) => ESCAPES[it] ?? it) : text
      push('string', value, Math.min(source.length, end + 1 + (hashes?.length ?? 0)))
    } else if ((found = match(CHARACTER) ?? match(LIFETIME) ?? match(NUMBER)))
      push('literal', found[0], at + found[0].length)
    else if ((found = match(NAME))) push('name', found[0].replace(/^r#/, ''), at + found[0].length)
    else if ((found = match(OPERATOR))) push('punct', found[0], at + found[0].length)
  }
  return { tokens, comments }
}

function endOf(source: string, terminator: string, from: number): number {
  const at = source.indexOf(terminator, from)
  return at < 0 ? source.length : at
}

function endOfString(source: string, from: number): number {
  let at = from
  while (at < source.length && source[at] !== '"') at += source[at] === '\\' ? 2 : 1
  return Math.min(at, source.length)
}

function endOfBlockComment(source: string, from: number): number {
  let depth = 0
  for (let at = from; at < source.length;) {
    const step = source.startsWith('/*', at) ? 1 : source.startsWith('*/', at) ? -1 : 0
    at += step === 0 ? 1 : 2
    if ((depth += step) === 0) return at
  }
  return source.length
}
