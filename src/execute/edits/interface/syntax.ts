/** Finds the parts of Rust's items among tokens. A text that is no Rust gives parts that mean nothing. */
import { splitTokens } from './lexer'

/** Indices of tokens: the first, and the one after the last. */
export type Range = [from: number, to: number]

/** All that stands before an item's name. */
export interface Head {
  /** The names of its attributes, with those that `cfg_attr` may add. */
  attributes: string[]
  isForTests: boolean
  /** Such as `const`, `async` and `unsafe`. */
  qualifiers: string[]
  /** The first token after the attributes. */
  start: number
  /** The index of its keyword. */
  keyword: number
}

const QUALIFIERS = new Set(['pub', 'default', 'async', 'unsafe', 'safe', 'auto', 'gen'])
const AFTER_CONST = new Set(['fn', 'unsafe', 'async', 'extern', 'trait', 'impl'])
/** A `!` after one of these is a negation or the never type. */
const NO_MACROS = new Set('impl for if while match return in break as const mut else yield'.split(' '))

function unbalanced(): never {
  throw new Error('its brackets do not match')
}

export class Syntax {
  readonly length: number
  /** Each token as it is written, so that neither a string nor `r#fn` is taken for a keyword. */
  private readonly texts: string[]
  private readonly starts: number[]
  /** For an opening bracket the index of its partner, and otherwise zero. */
  private readonly partners: Int32Array
  private lineStarts: number[] | undefined

  /** Throws if brackets or comments are left open. */
  constructor(private readonly source: string) {
    const { texts, starts } = splitTokens(source)
    const partners = new Int32Array(texts.length)
    const open: number[] = []
    for (let at = 0; at < texts.length; at++) {
      const text = texts[at]
      if (text === '(' || text === '[' || text === '{') open.push(at)
      else if (text === ')' || text === ']' || text === '}') partners[open.pop() ?? unbalanced()] = at
    }
    if (open.length > 0) unbalanced()
    this.texts = texts
    this.starts = starts
    this.partners = partners
    this.length = texts.length
  }

  text(at: number): string {
    return this.texts[at] ?? ''
  }

  /** The tokens of a range, each after a space, and then a space. */
  spaced([from, to]: Range): string {
    return ` ${this.texts.slice(from, to).join(' ')} `
  }

  /** The source of a range, with its spaces and comments. */
  written([from, to]: Range): string {
    return this.source.slice(this.starts[from] ?? this.source.length, this.endOf(to - 1))
  }

  /** The spaces and comments before a token. */
  before(at: number): string {
    return this.source.slice(this.endOf(at - 1), this.starts[at])
  }

  private endOf(at: number): number {
    return (this.starts[at] ?? 0) + this.text(at).length
  }

  /** A token's line, counted from one, and the text before it on that line. */
  place(at: number): { line: number; lead: string } {
    const lines = (this.lineStarts ??= [0, ...[...this.source.matchAll(/\n/g)].map(({ index }) => index + 1)])
    const start = this.starts[at] ?? 0
    let [low, high] = [0, lines.length]
    while (high - low > 1) {
      const middle = (low + high) >> 1
      if ((lines[middle] ?? 0) <= start) low = middle
      else high = middle
    }
    return { line: low + 1, lead: this.source.slice(lines[low], start) }
  }

  isName(at: number): boolean {
    return /^(r#)?[A-Za-z_\x80-\uffff][^"']*$/.test(this.text(at))
  }

  /** The index after a token, or after the group that it opens. */
  after(at: number): number {
    return (this.partners[at] || at) + 1
  }

  some([from, to]: Range, test: (text: string, at: number) => boolean): boolean {
    for (let at = from; at < to; at++) if (test(this.text(at), at)) return true
    return false
  }

  /** If a macro's call or definition begins with this name, the index of the bracket that opens its tokens. */
  macroAt(at: number): number | undefined {
    if (this.text(at + 1) !== '!' || !this.isName(at) || NO_MACROS.has(this.text(at))) return undefined
    const open = this.isName(at + 2) ? at + 3 : at + 2
    return this.partners[open] ? open : undefined
  }

  /** If an attribute begins here, the index of its `[`. */
  attributeAt(at: number): number | undefined {
    if (this.text(at) !== '#') return undefined
    const open = this.text(at + 1) === '!' ? at + 2 : at + 1
    return this.text(open) === '[' ? open : undefined
  }

  head(from: number): Head {
    const head: Head = { attributes: [], isForTests: false, qualifiers: [], start: from, keyword: from }
    let at = from
    for (; this.attributeAt(at) === at + 1; at = this.after(at + 1)) {
      head.attributes.push(...this.attributeNames(at + 2))
      head.isForTests ||= ['cfg', '(', 'test', ')'].every((text, i) => this.text(at + 2 + i) === text)
    }
    for (head.start = at; ; at++) {
      const [text, next] = [this.text(at), this.text(at + 1)]
      const hasAbi = text === 'extern' && next.includes('"')
      const isOnFunction = text === 'extern' && this.text(at + (hasAbi ? 2 : 1)) === 'fn'
      const isQualifier = QUALIFIERS.has(text) && (this.isName(at + 1) || (text === 'pub' && next === '('))
      if (!isQualifier && !isOnFunction && !(text === 'const' && AFTER_CONST.has(next))) break
      head.qualifiers.push(text)
      if (next === '(' || hasAbi) at = this.after(at + 1) - 1
    }
    head.keyword = at
    return head
  }

  private attributeNames(at: number): string[] {
    const name = this.text(at)
    if (name === 'unsafe') return this.attributeNames(at + 2)
    if (name === 'inline' && this.text(at + 2) === 'never') return []
    if (name !== 'cfg_attr') return [name]
    const names: string[] = []
    for (let inner = at + 2; inner < this.after(at + 1) - 1; inner = this.after(inner))
      if (this.text(inner) === ',' && this.isName(inner + 1)) names.push(...this.attributeNames(inner + 1))
    return names
  }

  /** The `{` or `;` that ends the header of a function, type, trait, impl or module, or else `to`. */
  headerEnd(from: number, to: number): number {
    for (let at = from, angles = 0; at < to; at = this.after(this.macroAt(at) ?? at)) {
      const text = this.text(at)
      if (text === ';' || (text === '{' && angles <= 0)) return at
      angles += text === '<' ? 1 : text === '>' ? -1 : 0
    }
    return to
  }

  /** The first of these tokens that is in no group, or else `to`. */
  find([from, to]: Range, ...texts: string[]): number {
    let at = from
    while (at < to && !texts.includes(this.text(at))) at = this.after(at)
    return Math.min(at, to)
  }

  /** The generic parameters that begin here, if any do: where they end, and whether one is no lifetime. */
  generics(from: number, to: number): { end: number; hasTypes: boolean } {
    let [at, hasTypes] = [from, false]
    for (let angles = 0; at < to && (angles > 0 || (at === from && this.text(at) === '<')); at = this.after(at)) {
      const text = this.text(at)
      angles += text === '<' ? 1 : text === '>' ? -1 : 0
      if (angles === 1 && (at === from || text === ',')) hasTypes ||= !/^['>]/.test(this.text(at + 1))
    }
    return { end: at, hasTypes }
  }
}
