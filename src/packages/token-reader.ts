import { parseCfg, type Cfg } from '../toolchain/cfg'
import { tokenize, type LineComment, type Token } from './tokens'

/** Ways to look at the tokens of a file by their index. */
export class TokenReader {
  protected readonly tokens: Token[]
  protected readonly comments: LineComment[]

  constructor(protected readonly source: string) {
    ;({ tokens: this.tokens, comments: this.comments } = tokenize(source))
  }

  protected cfgIn(from: number, to: number): Cfg | undefined {
    const parts = this.tokens.slice(from, to).map(({ type, text }) => (type === 'string' ? JSON.stringify(text) : text))
    return parseCfg(parts.join(' '))
  }

  /** The ranges between the commas that are not nested. */
  protected split(from: number, to: number): [number, number][] {
    const ranges: [number, number][] = []
    for (let at = from, start = from; at <= to; at++) {
      if (at === to || this.is(at, ',')) {
        ranges.push([start, at])
        start = at + 1
      } else if (this.is(at, '(')) at = Math.min(this.closing(at), to - 1)
    }
    return ranges
  }

  protected closing(open: number): number {
    let depth = 0
    for (let at = open; at < this.tokens.length; at++) {
      if (['(', '[', '{'].some((it) => this.is(at, it))) depth++
      else if ([')', ']', '}'].some((it) => this.is(at, it)) && --depth === 0) return at
    }
    return this.tokens.length
  }

  protected is(at: number, punct: string): boolean {
    const token = this.tokens[at]
    return token?.type === 'punct' && token.text === punct
  }

  protected nameAt(at: number): string | undefined {
    const token = this.tokens[at]
    return token?.type === 'name' ? token.text : undefined
  }
}
