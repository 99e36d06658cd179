/** Compares two texts of one source file. That is quick, and rules most edits of an interface out before any macro runs. */
import { Outline, type Item, type Stage, type Use } from './outline'
import type { Range } from './syntax'

/** What only the expanded crate shows. */
export interface Expanded {
  /** The titles of the functions whose bodies declare something. */
  declaring: string[]
  /** Whether a constant may ask for its own line. */
  asksForCaller: boolean
}

export class FileEdit {
  private readonly before: Outline
  private readonly after: Outline
  /** The items whose line or column may differ, as they were and are. */
  private readonly pairs: [Item, Item][]

  constructor(
    /** The file as it is shown to the user. */
    private readonly shown: string,
    texts: { before: string; after: string },
    stage: Stage,
    private readonly use: Use,
  ) {
    this.before = new Outline(texts.before, stage, use)
    this.after = new Outline(texts.after, stage, use)
    this.pairs = this.before.items.flatMap((item, i): [Item, Item][] => {
      const now = this.after.items[i]
      return now ? [[item, now]] : []
    })
  }

  /** Says which item's interface has changed, if one has. */
  change(): string | undefined {
    const [before, after] = [this.before.items, this.after.items]
    const found = this.pairs.findIndex(([old, now]) => old.text !== now.text)
    const at = found < 0 ? this.pairs.length : found
    const [old, now] = [before[at], after[at]]
    if (old && (!now || (old.title !== now.title && before.length > after.length)))
      return `${quotedTitle(old.title)} is gone from ${this.shown}`
    return now && this.describe(now, old?.title !== now.title && after.length > before.length ? 'is new' : 'changed')
  }

  /** Says which item has moved although dependents use its place, if one has. Call it only if none has changed. */
  move({ declaring, asksForCaller }: Expanded = { declaring: [], asksForCaller: false }): string | undefined {
    const { compiles } = this.use
    const isUsed = ({ placeUse }: Item): boolean =>
      placeUse !== 'unused' && (asksForCaller || (compiles && placeUse !== 'derived'))
    const [, moved] =
      this.pairs.find(
        ([old, now]) =>
          (isUsed(old) && this.hasMoved(old.placed, now.placed)) ||
          (compiles && declaring.includes(old.title) && this.hasMoved(old.whole, now.whole)),
      ) ?? []
    return moved && this.describe(moved, 'has moved, or changed under a macro, and dependents may hold its lines')
  }

  /** The places that derived code had and no longer has, as `line:column`, or as `line` if the column is not sure. */
  formerPlaces(): string[] {
    const { syntax } = this.before
    const moved = this.pairs.filter(([old, now]) => old.placeUse === 'derived' && this.hasMoved(old.placed, now.placed))
    return (this.use.compiles ? moved : []).flatMap(([{ placed }]) =>
      indicesOf(placed).map((at) => {
        const { line, lead } = syntax.place(at)
        return /^[ -~]*$/.test(lead) ? `${line}:${lead.length + 1}` : String(line)
      }),
    )
  }

  private hasMoved(old: Range, now: Range): boolean {
    const { before, after } = this
    return textAndStart(before, old) !== textAndStart(after, now) && placesOf(before, old) !== placesOf(after, now)
  }

  private describe({ title, whole }: Item, what: string): string {
    return `${quotedTitle(title)} at ${this.shown}:${this.after.syntax.place(whole[0]).line} ${what}`
  }
}

export function quotedTitle(title: string): string {
  return `\`${title.length > 60 ? `${title.slice(0, 59)}…` : title}\``
}

function indicesOf([from, to]: Range): number[] {
  return Array.from({ length: Math.max(0, to - from) }, (_, i) => from + i)
}

/** A range as it is written, and where it begins. */
function textAndStart({ syntax }: Outline, range: Range): string {
  const { line, lead } = syntax.place(range[0])
  return `${line} ${lead}${syntax.written(range)}`
}

/** Each token with its line, and with what stands before it there. It leaves out the comments at the ends of lines. */
function placesOf({ syntax }: Outline, range: Range): string {
  return JSON.stringify(indicesOf(range).map((at) => [syntax.place(at), syntax.text(at)]))
}
