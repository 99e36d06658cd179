/**
 * Splits Rust into tokens as they are written. An expanded crate has up to millions, so one regular expression does it, in a
 * tenth of the time that the import scanner's tokens take.
 */
const DEEPEST_COMMENT = 8

function blockComment(depth: number): string {
  const inner = depth > 1 ? `|${blockComment(depth - 1)}` : ''
  return String.raw`/\*(?:[^*/]|\*(?!/)|/(?!\*)${inner})*\*/`
}

const NAME_PART = String.raw`[\w\x80-\x84\x86-\u200d\u2010-\u2027\u202a-\uffff]`
const PIECE = new RegExp(
  [
    String.raw`[\t-\r \x85\u200e\u200f\u2028\u2029]+`,
    String.raw`[bc]?r(#*)"[^]*?"\1`,
    String.raw`[bc]?"[^"\\]*(?:\\[^][^"\\]*)*"`,
    String.raw`b?'(?:\\[^][^'\n]*|[\ud800-\udbff].|[^\\'])'`,
    `'?(?:r#)?${NAME_PART}+`,
    String.raw`//[^\n]*`,
    blockComment(DEEPEST_COMMENT),
    String.raw`::|->|=>|/\*|[^]`,
  ].join('|'),
  'g',
)
const UNSEEN = /^([\t-\r \x85\u200e\u200f\u2028\u2029]|\/[/*])/

/** Throws for a comment that does not end, or is nested too deeply. */
export function splitTokens(source: string): { texts: string[]; starts: number[] } {
  const [texts, starts]: [string[], number[]] = [[], []]
  let at = /^\uFEFF?(#!(?!\s*(\[|\/[/*]))[^\n]*)?/.exec(source)?.[0].length ?? 0
  const pieces = source.slice(at).match(PIECE) ?? []
  for (let i = 0; i < pieces.length; i++) {
    const piece = pieces[i] ?? ''
    const first = piece.charCodeAt(0)
    if (piece === '/*') throw new Error('a comment in it does not end, or is nested too deeply')
    if (first > 32 && ((first !== 47 && first < 128) || !UNSEEN.test(piece))) {
      texts.push(piece)
      starts.push(at)
    }
    at += piece.length
  }
  return { texts, starts }
}
