/** Tells whether a dependent has used the lines of an edited file, which its library's stand-in no longer gives rightly. */
import { displayPath } from '../../files/paths'
import { basename, relative, resolve } from '../../os/path'
import type { Trace } from '../../toolchain/trace-log'
import type { CompileUnit, Unit } from '../../unit/unit'
import type { StoredResult } from '../../workcache/results'
import type { BuildContext } from '../artifacts'
import { rootsOf } from '../inputs/portability'
import { isCompileRecord } from '../rustc/record'
import { mappingsIn } from '../source-paths/mappings'
import type { PanicLocation } from './objects/panic-locations'
import type { EditedFile } from './stand-in'

/** Each method gives a reason why `dependent` cannot be spared, in words that can follow "because". */
export class OutdatedFiles {
  private readonly files: { path: string; shown: string; naming: RegExp; formerPlaces: Set<string> }[]

  constructor(
    private readonly build: BuildContext,
    library: CompileUnit,
    edited: EditedFile[],
  ) {
    const { anchor, label } = library.pkg
    const roots = rootsOf(build, library)
    const mappings = mappingsIn(library.platform.rustflags)
    this.files = edited.map(({ name, formerPlaces }) => {
      const path = resolve(roots.path(name))
      // rustc keeps the `..` of a module's path. A name from the anchor must not be the end of another package's.
      const below = [relative(anchor, path), name.replace(/^@\w+\//, '')]
      const [short, long] = [below, below.flatMap((it) => [`${anchor}/${it}`, `${label}/${it}`])].map(anyOf)
      // After the user's own remapping, only the last part of a name is sure to stay, unless that is what it renames.
      const remapped = mappings.map(([from, to]) => `|${anyOf([from.endsWith('.rs') ? to : basename(path)])}`)
      const naming = new RegExp(`(?<![\\w-]/)(${short})|${long}${remapped.join('')}`)
      return { path, shown: displayPath(build.session, path), naming, formerPlaces: new Set(formerPlaces) }
    })
  }

  get hasMovedDerives(): boolean {
    return this.files.some(({ formerPlaces }) => formerPlaces.size > 0)
  }

  inMessages(dependent: Unit, messages: string[]): string | undefined {
    const file = this.files.find(({ naming }) => messages.some((line) => naming.test(line)))
    return file && `a diagnostic of \`${dependent.name}\` points into ${file.shown}`
  }

  /** rustc reads a dependency's source to quote it, and words a diagnostic otherwise if the text has changed. */
  inTrace(dependent: Unit, { paths }: Trace): string | undefined {
    return this.inReads(dependent, (path) => paths.has(path))
  }

  inResult(dependent: Unit, { inputs, value }: StoredResult): string | undefined {
    if (!isCompileRecord(value)) return undefined
    // Cargo would run its macros again, and so notice whatever they read.
    if (value.unobserved !== undefined) return `not all that \`${dependent.name}\` reads is known`
    const roots = rootsOf(this.build, dependent)
    const read = new Set(inputs.flatMap(({ kind, name }) => (kind === 'content' ? resolve(roots.path(name)) : [])))
    return this.inMessages(dependent, value.messages) ?? this.inReads(dependent, (path) => read.has(path))
  }

  inProgram(dependent: Unit, locations: PanicLocation[]): string | undefined {
    for (const { file, line, column } of locations) {
      const isFormer = (places: Set<string>): boolean => places.has(`${line}:${column}`) || places.has(String(line))
      const found = this.files.find(({ formerPlaces, naming }) => isFormer(formerPlaces) && naming.test(file))
      if (found) return `\`${dependent.name}\` may panic in derived code that has moved from ${found.shown}:${line}`
    }
    return undefined
  }

  private inReads(dependent: Unit, hasRead: (path: string) => boolean): string | undefined {
    const file = this.files.find(({ path }) => hasRead(path))
    return file && `the compile of \`${dependent.name}\` reads ${file.shown}`
  }
}

/** A pattern for these texts, as they are and as JSON has them. */
function anyOf(texts: string[]): string {
  const all = texts.flatMap((text) => [text, JSON.stringify(text).slice(1, -1)])
  return [...new Set(all)].map((text) => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&')).join('|')
}
