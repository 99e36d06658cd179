/** Where the entries of a permissions file stand, and the comments at each. A TOML parser keeps neither. */

export interface Entry {
  line: number
  /** The comments on the lines before it, and the one after it on its line. */
  above: string[]
  beside?: string
}

/** By `entryName`. The comments at the file's end are under the empty name. */
export type Layout = Map<string, Entry>

/** Names a key, a table, or one of the rights under a key. */
export function entryName(key: string, right?: string): string {
  return right === undefined ? key : `${key}\n${right}`
}

const TOKEN = /#.*|("(?:[^"\\]|\\.)*"|'[^']*'|[\w-]+)(\s*=)?/g

/** `text` is valid TOML. An entry that is spelt in an unusual way may be missing, and its comments are then the next one's. */
export function layoutOf(text: string): Layout {
  const layout: Layout = new Map()
  let above: string[] = []
  let key = ''
  for (const [i, line] of text.split(/\r?\n/).entries()) {
    let last: Entry | undefined
    for (const [whole, word, isKey] of line.matchAll(TOKEN)) {
      if (word === undefined) {
        if (last && last.beside === undefined) last.beside = whole.trimEnd()
        else above.push(whole.trimEnd())
        continue
      }
      const isTable = /^\s*\[/.test(line)
      if (!isKey && !isTable && !/^["']/.test(word)) continue
      if (isKey) key = unquoted(word)
      const name = isTable ? `[${unquoted(word)}]` : isKey ? key : entryName(key, unquoted(word))
      last = layout.get(name) ?? { line: i + 1, above: [] }
      last.above.push(...above)
      layout.set(name, last)
      above = []
    }
  }
  return layout.set('', { line: 0, above })
}

function unquoted(word: string): string {
  return /^["']/.test(word) ? word.slice(1, -1).replace(word.startsWith('"') ? /\\(["\\])/g : /$^/, '$1') : word
}
