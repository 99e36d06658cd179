/** Reads one source file for the names that it imports and declares, and the files that it reaches. */
import type { Cfg } from '../toolchain/cfg'
import type { Block, Declaration, FileScan, Found, Mention, ModuleDeclaration } from './file-scan'
import { TokenReader } from './token-reader'
import type { Token } from './tokens'

/** The text between a pair of brackets. Attributes apply to the item that is being read in it. */
interface Scope {
  cfgs: Cfg[]
  inside: string[]
  block: Block
  /** `quoted` tokens are those that a macro only turns into data. */
  macro?: Mention['macro'] | 'quoted'
  item: { cfgs: Cfg[]; paths: ModuleDeclaration['paths']; command?: string; declares?: boolean; inline?: string }
}

/** Real code nests a few dozen brackets, and rustc's own stack gives out at a few thousand. */
export const DEEPEST = 2000
export class TooDeep extends Error {}

const QUOTING = /^(stringify|(parse_)?quote(_spanned)?)$/
const TEST: Cfg = { option: 'test' }
const TYPES = new Set(['struct', 'enum', 'union', 'trait', 'type'])
const ITEMS = new Set([...TYPES, 'fn', 'impl', 'let', 'const', 'static'])
/** After one of these, `::` starts a path instead of continuing one. */
const KEYWORDS = new Set('as break dyn else for if impl in let match mut pub return use where while const'.split(' '))

export function scanSource(source: string): FileScan {
  return new Scanner(source).scan()
}

class Scanner extends TokenReader {
  private readonly found: FileScan = {
    mentions: [],
    declared: [],
    functions: new Set(),
    docs: [],
    modules: [],
    includes: [],
    directives: [],
    edits: [],
    commands: [],
    hasTests: false,
    about: {},
  }

  private readonly outer: Scope[] = []
  private scope: Scope = { cfgs: [], inside: [], block: { declared: [], isOpen: false }, item: { cfgs: [], paths: [] } }

  scan(): FileScan {
    let comment = 0
    // A comment after an item, on its line, belongs to that item.
    let last: Found = { line: 0, cfgs: [] }
    for (let at = 0; at <= this.tokens.length;) {
      for (let next; (next = this.comments[comment]) && next.before <= at; comment++) {
        this.comment(next.text, { line: next.line, cfgs: next.line === last.line ? last.cfgs : this.cfgs() })
      }
      const cfgs = this.cfgs()
      at = this.step(at)
      last = { line: this.tokens[at - 1]?.line ?? 0, cfgs }
    }
    return this.found
  }

  private comment(text: string, where: Found): void {
    const { about, directives } = this.found
    const directive = /^\s*tpkg:(?!:)\s*(.*)/.exec(text)?.[1]
    if (directive !== undefined) directives.push({ text: directive, ...where })
    if (/^[/!]/.test(text)) this.found.docs.push(text.slice(1))
    if (text.startsWith('!') && text.slice(1).trim() !== '') about.description ??= text.slice(1).trim()
    about.license ??= /SPDX-License-Identifier:\s*(.+)/.exec(text)?.[1]
  }

  /** Reads from the token at `at`, and returns where to go on. */
  private step(at: number): number {
    const token = this.tokens[at]
    if (token?.type === 'name') return this.name(at, token)
    if (token?.type !== 'punct') return at + 1
    const { scope } = this
    const endItem = (): unknown => (this.scope.item = { cfgs: [], paths: [] })
    if (token.text === '#' && (this.is(at + 1, '[') || (this.is(at + 1, '!') && this.is(at + 2, '['))))
      return this.attribute(at)
    if (['(', '[', '{'].includes(token.text)) {
      if (this.outer.push(scope) > DEEPEST) throw new TooDeep()
      this.scope = this.scopeAt(at)
    } else if ([')', ']', '}'].includes(token.text)) {
      this.scope = this.outer.pop() ?? scope
      if (token.text === '}') endItem()
    } else if (token.text === ';' || (token.text === ',' && !scope.item.declares)) endItem()
    return at + 1
  }

  /** The scope that the bracket at `at` opens. What a macro's tokens declare counts for the block around the macro. */
  private scopeAt(at: number): Scope {
    const { item, inside, block, macro: outerMacro } = this.scope
    const bang = this.is(at - 1, '!') ? at - 1 : this.nameAt(at - 3) === 'macro_rules' ? at - 2 : -1
    const called = this.nameAt(bang - 1)
    let macro = outerMacro
    if (called !== undefined && QUOTING.test(called)) macro = 'quoted'
    else if (called !== undefined && !KEYWORDS.has(called)) macro ??= called === 'macro_rules' ? 'definition' : 'tokens'
    const isBlock = this.is(at, '{') && macro === undefined
    return {
      cfgs: this.cfgs(),
      inside: item.inline === undefined ? inside : [...inside, item.inline],
      block: isBlock ? { outer: item.inline === undefined ? block : undefined, declared: [], isOpen: false } : block,
      macro,
      item: { cfgs: [], paths: [] },
    }
  }

  private mention(mention: Omit<Mention, 'block' | 'macro'>): void {
    const { block, macro } = this.scope
    if (macro !== 'quoted') this.found.mentions.push({ ...mention, block, macro })
  }

  private declare(declaration: Declaration): void {
    if (this.scope.macro === 'quoted') return
    this.found.declared.push(declaration)
    this.scope.block.declared.push(declaration)
  }

  private name(at: number, token: Token): number {
    const { found, scope } = this
    const next = this.nameAt(at + 1)
    const here = (): Found => ({ line: token.line, cfgs: this.cfgs() })
    if (ITEMS.has(token.text)) scope.item.declares = true
    if (this.isFunction(at)) found.functions.add(token.text)
    if (token.text === 'use' && !this.is(at + 1, '<')) return this.useTree(at + 1, [], here())
    if (token.text === 'extern' && (next === 'crate' || next === 'mod')) return this.extern(at, here())
    if (next !== undefined && (TYPES.has(token.text) || token.text === 'mod')) this.declare({ name: next, ...here() })
    if (token.text === 'mod' && next !== undefined) {
      const { paths } = scope.item
      if (this.is(at + 2, ';')) found.modules.push({ name: next, inside: scope.inside, paths, ...here() })
      else scope.item.inline = paths[0]?.path ?? next
    } else if (token.text === 'fn' && next !== undefined && this.outer.length === 0) {
      if (next === 'main') found.main = this.tokens[at + 1]
      if (scope.item.command) found.commands.push({ name: scope.item.command, function: next })
    } else if (token.text === 'include' && this.is(at + 1, '!') && this.tokens[at + 3]?.type === 'string') {
      scope.block.isOpen = true
      found.includes.push({ path: this.tokens[at + 3]?.text ?? '', ...here() })
    } else this.pathHead(at, here)
    return at + 1
  }

  private isFunction(at: number): boolean {
    if (this.is(at - 1, '.') || this.is(at - 1, '::')) return false
    const isArgument = this.is(at - 1, '(') && this.is(at + 1, ')')
    return isArgument || this.is(at + 1, '(') || this.is(at + 1, '!') || this.nameAt(at - 1) === 'fn'
  }

  private pathHead(at: number, here: () => Found): void {
    const name = this.nameAt(at)
    if (name === undefined || !this.is(at + 1, '::') || this.is(at + 2, '<') || KEYWORDS.has(name)) return
    const qualifier = this.nameAt(at - 2)
    const continues =
      this.is(at - 1, '::') && (qualifier === undefined ? this.is(at - 2, '>') : !KEYWORDS.has(qualifier))
    if (!continues && !this.is(at - 1, '$'))
      this.mention({ name, explicit: false, external: this.is(at - 1, '::') ? 'path' : undefined, ...here() })
  }

  /** Reads one branch of a `use`, whose path so far is `path`. */
  private useTree(from: number, path: string[], where: Found): number {
    let at = from
    const own = [...path]
    for (; ; at++) {
      const name = this.nameAt(at)
      if (name !== undefined && name !== 'as') own.push(this.is(at - 1, '$') ? 'crate' : name)
      else if (!this.is(at, '::') && !this.is(at, '$') && !this.is(at, '*')) break
    }
    const [head] = own
    if (head !== undefined && path.length === 0)
      this.mention({ name: head, explicit: true, external: this.is(from, '::') ? 'path' : undefined, ...where })
    if (this.is(at, '{') && own.length < 100) {
      do at = this.useTree(at + 1, own, where)
      while (this.is(at, ','))
      return this.is(at, '}') ? at + 1 : at
    }
    if (this.is(at - 1, '*')) this.scope.block.isOpen = true
    const renamed = this.nameAt(at) === 'as'
    const bound = renamed ? this.nameAt(at + 1) : own.findLast((name) => name !== 'self')
    if (bound !== undefined && bound !== head && !this.is(at - 1, '*'))
      this.declare({
        name: bound,
        isImported: !/^(std|core|alloc)$/.test(head ?? '') && own.at(-1) !== 'self',
        ...where,
      })
    return renamed ? at + 2 : at
  }

  private extern(at: number, where: Found): number {
    const { found } = this
    const [keyword, name, id] = [this.tokens[at + 1], this.nameAt(at + 2), this.tokens[at + 4]]
    if (!keyword || name === undefined) return at + 2
    const alias = this.nameAt(at + 3) === 'as' ? this.nameAt(at + 4) : undefined
    if (alias !== undefined && alias !== name) this.declare({ name: alias, everywhere: true, ...where })
    if (keyword.text === 'mod') found.edits.push({ start: keyword.start, end: keyword.end, text: 'crate' })
    if (keyword.text === 'mod' && this.is(at + 3, '=') && id?.type === 'string') {
      found.directives.push({ text: `${name} = ${id.text}`, ...where })
      this.blank(at + 3, at + 4)
    } else this.mention({ name, explicit: true, external: 'item', ...where })
    return at + 3
  }

  private attribute(at: number): number {
    const inner = this.is(at + 1, '!')
    const open = at + (inner ? 2 : 1)
    const close = this.closing(open)
    const [name, value] = [this.nameAt(open + 1), this.tokens[open + 3]]
    if (!inner && this.is(close + 1, ';') && (name === 'desc' || name === 'license') && value?.type === 'string') {
      this.found.about[name === 'desc' ? 'description' : name] = value.text
      this.blank(at, close + 1)
    } else if (name === 'pkg_do' && this.outer.length === 0 && value) {
      const last = this.tokens[close - 2] ?? value
      this.scope.item.command = value.type === 'string' ? value.text : this.source.slice(value.start, last.end)
      this.blank(at, close)
    } else this.meta(open + 1, close, [], inner)
    return close + 1
  }

  /** Reads what stands in an attribute, or in a `cfg_attr` whose conditions are `when`. */
  private meta(from: number, to: number, when: Cfg[], inner: boolean): void {
    const { scope } = this
    const name = this.nameAt(from)
    const value = this.tokens[from + 2]
    const restrict = (cfg: Cfg | undefined): void => {
      if (!cfg) return
      const applied: Cfg = { operator: 'any', of: [{ operator: 'not', of: [{ operator: 'all', of: when }] }, cfg] }
      if (inner) scope.cfgs = [...scope.cfgs, applied]
      else scope.item.cfgs = [...scope.item.cfgs, applied]
    }
    if (name === 'cfg') restrict(this.cfgIn(from + 2, to - 1))
    else if (name === 'path' && value?.type === 'string') scope.item.paths.push({ path: value.text, cfgs: when })
    else if (name === 'cfg_attr' && when.length < 10) {
      const [condition = [0, 0], ...metas] = this.split(from + 2, to - 1)
      const cfg = this.cfgIn(...condition)
      for (const range of metas) this.meta(...range, cfg ? [...when, cfg] : when, inner)
    } else {
      let end = from
      while (this.is(end + 1, '::')) end += 2
      if (['test', 'bench'].includes(this.nameAt(end) ?? '')) {
        restrict(TEST)
        this.found.hasTests = true
      }
      for (let at = from; at < to; at++)
        this.pathHead(at, () => ({ line: this.tokens[at]?.line ?? 0, cfgs: [...this.cfgs(), ...when] }))
    }
  }

  /** Replaces some tokens with spaces, so that every line and column stays where it is. */
  private blank(first: number, last: number): void {
    const [start, end] = [this.tokens[first]?.start ?? 0, this.tokens[last]?.end ?? this.source.length]
    this.found.edits.push({ start, end, text: this.source.slice(start, end).replace(/[^\r\n]/g, ' ') })
  }

  private cfgs(): Cfg[] {
    const { cfgs, item } = this.scope
    return item.cfgs.length === 0 ? cfgs : [...cfgs, ...item.cfgs]
  }
}
