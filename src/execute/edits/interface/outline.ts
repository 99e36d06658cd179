/**
 * A crate's interface, as the list of its items less the bodies that no dependent can see. Whatever is not understood is
 * kept. It is taken from a source file, or from the whole crate after its macros are expanded.
 */
import { words } from '../../../base/text'
import { Syntax, type Head, type Range } from './syntax'

/** What the dependents do with the crate. */
export interface Use {
  /** They generate code, and so compile its generic and inline functions. */
  compiles: boolean
  /** Clippy may read its doc comments. */
  readsDocs: boolean
}

/**
 * What dependents may make of an item's lines and columns. `compiled`: they may compile code from it, whose panics and debug
 * info have them. `evaluated`: a constant may be worked out from them too. `derived`: only code that the compiler or a
 * derive generates has them. `unused`: only a diagnostic does.
 */
export type PlaceUse = 'compiled' | 'evaluated' | 'derived' | 'unused'

export interface Item {
  /** Such as `fn parse`. */
  title: string
  /** Its tokens, without those of the items within it and of a hidden body. */
  text: string
  /** The tokens whose place is used. */
  placed: Range
  placeUse: PlaceUse
  /** All its tokens after the attributes. */
  whole: Range
  /** It is a function whose body declares something that is seen from outside, such as an impl. */
  declares?: boolean
}

interface Scope {
  /** Dependents compile the functions here: those of a generic impl, and a trait's defaults. */
  isGeneric?: boolean
  isConst?: boolean
  /** A trait may have made them `#[track_caller]`. */
  implementsTrait?: boolean
}

/** Attributes that are no macros, and do not make a body visible. */
const INERT = new Set(
  words(`allow automatically_derived cfg clippy cold deny deprecated derive diagnostic doc expect export_name forbid link
    link_name link_section macro_export macro_use must_use no_mangle non_exhaustive path repr rustfmt target_feature
    track_caller used warn`),
)
/** A body with one of these words may declare a trait, a symbol, a library or an exported macro. */
const DECLARING = new Set(words('trait extern asm global_asm naked_asm'))
const DECLARING_ATTRIBUTES = new Set(
  words(`macro_export no_mangle export_name link_section used global_allocator panic_handler debugger_visualizer
    rustc_std_internal_symbol`),
)
const MAY_DECLARE = /impl|trait|extern|asm|#/
const BEFORE_ITEM = new Set(['{', '}', ';', ']', 'unsafe', 'default'])
const CONTAINERS = new Set(['impl', 'trait', 'mod'])
const TYPES = new Set(['struct', 'enum', 'union'])
const ENDS_WITH_SEMICOLON = new Set(['const', 'static', 'type', 'use'])
const DOC_COMMENT = /\/\/[/!].*|\/\*[*!][^]*?\*\//g

/** `source`: a file as it is written. Only the names of its items for tests count, unless it is `sourceOfTests`. */
export type Stage = 'source' | 'sourceOfTests' | 'expanded'

export class Outline {
  /** Each comes after those within it. */
  readonly items: Item[] = []
  readonly syntax: Syntax

  constructor(
    source: string,
    private readonly stage: Stage,
    private readonly use: Use,
  ) {
    this.syntax = new Syntax(source)
    this.readItems([0, this.syntax.length], {})
  }

  /** Returns how many items the range has, without those within them. */
  private readItems([from, to]: Range, scope: Scope): number {
    const { syntax } = this
    let count = 0
    for (let at = from; at < to; count++) {
      const head = syntax.head(at)
      const known = this.items.length
      at = Math.max(at + 1, this.readItem(at, head, to, scope))
      // Its name stays, since rustc tells a dependent that asks for the item that it was configured out.
      const item = head.isForTests && this.stage === 'source' ? this.items.splice(known).at(-1) : undefined
      if (item) this.items.push({ ...item, text: `#[cfg(test)] ${item.title}`, placeUse: 'unused' })
    }
    return count
  }

  /** Returns the index after the item. */
  private readItem(from: number, head: Head, to: number, scope: Scope): number {
    const { syntax } = this
    const keyword = syntax.text(head.keyword)
    const isFunction = keyword === 'fn' && syntax.isName(head.keyword + 1)
    if (!isFunction && !CONTAINERS.has(keyword)) return this.readOther(from, head, to)
    const open = syntax.headerEnd(head.keyword, to)
    const end = Math.min(syntax.after(open), to)
    const body: Range | undefined = syntax.text(open) === '{' && open < to ? [open + 1, end - 1] : undefined
    const header = this.textOf([from, open])
    const whole: Range = [head.start, end]
    const item = isFunction ? this.readFunction(head, open, body, scope) : this.readContainer(head, open, body)
    const isRewritten = this.stage !== 'expanded' && head.attributes.some((it) => it !== 'inline' && !INERT.has(it))
    this.items.push({
      title: this.titleOf(head, open),
      placed: item.placeUse === 'derived' ? [head.start, head.keyword + 1] : whole,
      whole,
      ...item,
      ...(isRewritten && { placed: [from, end], placeUse: 'compiled' }),
      text: `${header} ${body ? item.text : ';'}`,
    })
    return end
  }

  private readFunction(
    { attributes, qualifiers, keyword }: Head,
    open: number,
    body: Range | undefined,
    scope: Scope,
  ): Pick<Item, 'text' | 'placeUse' | 'declares'> {
    const { syntax } = this
    if (!body) return { text: '', placeUse: 'unused' }
    const generics = syntax.generics(keyword + 2, open)
    const result = syntax.after(generics.end)
    // A macro may stand for `impl Trait`.
    const hasImpl = (range: Range): boolean => / (impl|! [([{]) /.test(syntax.spaced(range))
    const isConst = qualifiers.includes('const') || scope.isConst === true
    // An opaque type's auto traits come from the body, and an attribute within a body is the function's own.
    const isSeen =
      isConst ||
      qualifiers.includes('async') ||
      qualifiers.includes('gen') ||
      hasImpl([result, open]) ||
      syntax.attributeAt(body[0]) === body[0] + 2 ||
      (this.stage === 'expanded' && attributes.some((name) => name !== 'inline' && !INERT.has(name)))
    const isCompiled =
      isSeen || scope.isGeneric || generics.hasTypes || hasImpl([generics.end, result]) || attributes.includes('inline')
    const declares = this.declares(body)
    const isKept = isSeen || declares || (isCompiled && this.use.compiles)
    // Where such a function is called through a pointer, its own place stands for the caller's.
    const mayBeCaller = scope.implementsTrait || attributes.includes('track_caller')
    return {
      text: isKept ? `{ ${this.textOf(body, true)} }` : '{ … }',
      placeUse: isConst ? 'evaluated' : isCompiled ? 'compiled' : mayBeCaller ? 'derived' : 'unused',
      declares,
    }
  }

  private declares(body: Range): boolean {
    const { syntax } = this
    if (!MAY_DECLARE.test(syntax.written(body))) return false
    return syntax.some(body, (text, at) => {
      if (text === 'impl') return BEFORE_ITEM.has(syntax.text(at - 1))
      if (text !== '#') return DECLARING.has(text)
      const open = syntax.attributeAt(at)
      return open !== undefined && syntax.some([open, syntax.after(open)], (name) => DECLARING_ATTRIBUTES.has(name))
    })
  }

  private readContainer(head: Head, open: number, body: Range | undefined): Pick<Item, 'text' | 'placeUse'> {
    const { syntax } = this
    const keyword = syntax.text(head.keyword)
    const generics = syntax.generics(head.keyword + 1, open)
    const scope: Scope = {
      isGeneric: keyword === 'trait' || generics.hasTypes,
      isConst: head.qualifiers.includes('const') || syntax.text(generics.end) === 'const',
      implementsTrait: keyword === 'impl' && syntax.find([generics.end, open], 'for') < open,
    }
    return { text: body ? `{ ${this.readItems(body, scope)} }` : '', placeUse: 'unused' }
  }

  private readOther(from: number, head: Head, to: number): number {
    const { syntax } = this
    const keyword = syntax.text(head.keyword)
    const inner = syntax.attributeAt(head.keyword)
    const rest: Range = [head.keyword, to]
    const last =
      inner ??
      (TYPES.has(keyword) && syntax.isName(head.keyword + 1)
        ? syntax.headerEnd(...rest)
        : syntax.find(rest, ';', ...(ENDS_WITH_SEMICOLON.has(keyword) ? [] : ['{'])))
    const end = Math.min(syntax.after(last), to)
    const isKnown = inner !== undefined || TYPES.has(keyword) || ENDS_WITH_SEMICOLON.has(keyword)
    // The attributes after a derive are its helpers.
    const derive = head.attributes.indexOf('derive')
    const isRewritten = head.attributes.slice(0, derive < 0 ? Infinity : derive).some((name) => !INERT.has(name))
    const text = this.textOf([from, end], ENDS_WITH_SEMICOLON.has(keyword))
    const placeUse =
      isRewritten || !(isKnown || keyword === 'extern')
        ? 'compiled'
        : keyword !== 'extern' && this.mayRunCode([head.keyword + 1, end])
          ? 'evaluated'
          : derive >= 0
            ? 'derived'
            : 'unused'
    this.items.push({ title: this.titleOf(head, last), text, placed: [from, end], placeUse, whole: [head.start, end] })
    return end
  }

  /** Whether a constant or a type has a call, a macro, a closure or an item in it. A name in capitals is a constructor. */
  private mayRunCode([from, to]: Range): boolean {
    const { syntax } = this
    for (let at = from; at < to; at++) {
      const [text, next, attribute] = [syntax.text(at), syntax.text(at + 1), syntax.attributeAt(at)]
      if (attribute !== undefined) at = syntax.after(attribute) - 1
      else if (text === '|' || text === 'async' || text === 'impl' || syntax.macroAt(at) !== undefined) return true
      else if (text === 'fn' ? next !== '(' : next === '(' && /^(?!pub$)[a-z_>]/.test(text)) return true
    }
    return false
  }

  /** The tokens of a range. If it `mayHoldItems`, those are added as items of their own. */
  private textOf([from, to]: Range, mayHoldItems = false): string {
    const { syntax, use } = this
    const plain = syntax.spaced([from, to])
    if (!use.readsDocs && !(mayHoldItems ? /[!#]| (fn|impl|trait|mod) / : /!| doc = /).test(plain))
      return plain.slice(1, -1)
    const parts: string[] = []
    for (let at = from; at < to;) {
      const macro = syntax.macroAt(at)
      const attribute = syntax.attributeAt(at)
      if (use.readsDocs) parts.push(...(syntax.before(at).match(DOC_COMMENT) ?? []))
      if (mayHoldItems && this.beginsItem(at)) {
        parts.push('…')
        at = Math.max(at + 1, this.readItem(at, syntax.head(at), to, {}))
      } else if (macro !== undefined) {
        const end = Math.min(syntax.after(macro), to)
        // A macro can tell what spaces and doc comments its tokens have. In an expansion, other comments stray in among them.
        if (this.stage !== 'expanded') parts.push(syntax.written([at, end]))
        else for (; at < end; at++) parts.push(...(syntax.before(at).match(DOC_COMMENT) ?? []), syntax.text(at))
        at = end
      } else if (attribute !== undefined && !use.readsDocs && this.isDoc(attribute)) at = syntax.after(attribute)
      else parts.push(syntax.text(at++))
    }
    return parts.join(' ')
  }

  private isDoc(open: number): boolean {
    return this.syntax.text(open + 1) === 'doc' && this.syntax.text(open + 2) === '='
  }

  private beginsItem(at: number): boolean {
    const { syntax } = this
    if (!['{', '}', ';'].includes(syntax.text(at - 1))) return false
    const { keyword } = syntax.head(at)
    return syntax.text(keyword) === 'fn' ? syntax.isName(keyword + 1) : CONTAINERS.has(syntax.text(keyword))
  }

  private titleOf({ keyword }: Head, end: number): string {
    const { syntax } = this
    const isShort = syntax.text(keyword) !== 'impl' && syntax.text(keyword) !== 'use' && syntax.isName(keyword)
    const macro = syntax.macroAt(keyword)
    const to = macro ?? (isShort ? keyword + 2 : Math.max(end, keyword + 1))
    return syntax.written([keyword, to]).slice(0, 1000).replace(/\s+/g, ' ')
  }
}
