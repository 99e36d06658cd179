import { holdsPath, isWithin } from '../files/paths'
import { isAbsolute, ownForm, spellingsOf } from '../os/path'

/** A path starts after a separator or after a flag such as `-L`. So none starts inside `https://host/app`. */
const BEFORE_PATH = /(^|[=:,;"'`(@\s])(-[A-Za-z]+)?$/
const AFTER_PATH = /^($|[/\\:,;"'`)\s])/

/** Directories known by name, so that what is recorded about one checkout can be read in another. */
export class Roots {
  private readonly longestFirst: [name: string, dir: string][]
  private marks: [mark: string, spelling: string][] | undefined

  /** Relative paths start at the first of `dirs`. */
  constructor(readonly dirs: Record<string, string>) {
    this.longestFirst = Object.entries(dirs).sort((a, b) => b[1].length - a[1].length)
  }

  /** `@root/rest`, or the path itself if no root holds it. `..` is kept, because it may follow a link. */
  name(given: string): string {
    const path = ownForm(given)
    if (!isAbsolute(path)) return `@${Object.keys(this.dirs)[0]}/${path}`
    const root = this.longestFirst.find(([, dir]) => isWithin(path, dir) && dir.length > 1)
    return root ? `@${root[0]}${path.slice(root[1].length)}` : path
  }

  path(name: string): string {
    if (!name.startsWith('@')) return name
    const end = name.includes('/') ? name.indexOf('/') : name.length
    return (this.dirs[name.slice(1, end)] ?? '/nonexistent') + name.slice(end)
  }

  /** Some of these roots. */
  only(names: string[]): Roots {
    return new Roots(Object.fromEntries(Object.entries(this.dirs).filter(([name]) => names.includes(name))))
  }

  /** Replaces each root that stands in `text` as a whole path, or the start of one, with a mark. That has a number for any spelling but the first. */
  encode(text: string): string {
    let encoded = text.replaceAll('\u27E6', '\u27E6\u27E7')
    for (const [name, dir] of this.spellings()) {
      if (dir.length < 2 || !encoded.includes(dir)) continue
      encoded = encoded.replaceAll(dir, (found, at: number, all: string) =>
        BEFORE_PATH.test(all.slice(0, at)) && AFTER_PATH.test(all.slice(at + dir.length))
          ? `\u27E6${name}\u27E7`
          : found,
      )
    }
    return encoded
  }

  decode(text: string): string {
    return text.replace(/\u27E6(\w*)(?::(\d))?\u27E7/g, (mark, name: string, spelling = '0') => {
      const dir = this.dirs[name]
      return name ? ((dir === undefined ? dir : spellingsOf(dir)[Number(spelling)]) ?? mark) : '\u27E6'
    })
  }

  /** The roots whose paths stand anywhere in `text`, whether or not they are meant as paths. */
  mentionedIn(text: string): string[] {
    return this.longestFirst.filter(([, dir]) => dir.length > 1 && holdsPath(text, dir)).map(([name]) => name)
  }

  private spellings(): [mark: string, spelling: string][] {
    return (this.marks ??= this.longestFirst.flatMap(([name, dir]) =>
      spellingsOf(dir).map((it, i): [string, string] => [i === 0 ? name : `${name}:${i}`, it]),
    ))
  }
}
