import { isAbsolute } from 'node:path'
import { isWithin } from '../system/paths'

/** Directories known by name, so that what is recorded about one checkout can be read in another. */
export class Roots {
  private readonly longestFirst: [name: string, dir: string][]

  /** Relative paths start at the first of `dirs`. */
  constructor(readonly dirs: Record<string, string>) {
    this.longestFirst = Object.entries(dirs).sort((a, b) => b[1].length - a[1].length)
  }

  /** `@root/rest`, or the path itself if no root holds it. `..` is kept, because it may follow a link. */
  name(path: string): string {
    if (!isAbsolute(path)) return `@${Object.keys(this.dirs)[0]}/${path}`
    const root = this.longestFirst.find(([, dir]) => isWithin(path, dir) && dir.length > 1)
    return root ? `@${root[0]}${path.slice(root[1].length)}` : path
  }

  path(name: string): string {
    if (!name.startsWith('@')) return name
    const end = name.includes('/') ? name.indexOf('/') : name.length
    return (this.dirs[name.slice(1, end)] ?? '/nonexistent') + name.slice(end)
  }

  /** Replaces each root that stands in `text` as a whole path, or the start of one, with a mark. */
  encode(text: string): string {
    for (const [name, dir] of this.longestFirst) {
      if (dir.length < 2 || !text.includes(dir)) continue
      const whole = (at: number): boolean => /^$|[/\\:,;"' \n]/.test(text.charAt(at + dir.length))
      text = text.replaceAll(dir, (found, at: number) => (whole(at) ? `\u27E6${name}\u27E7` : found))
    }
    return text
  }

  decode(text: string): string {
    return text.replace(/\u27E6(\w+)\u27E7/g, (mark, name: string) => this.dirs[name] ?? mark)
  }
}
