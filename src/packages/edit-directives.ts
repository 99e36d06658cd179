/** Adds and removes `// tpkg:` comments, and leaves every other byte of a file as it was. */
import { plainCrateName } from './catalog'
import { parseDirective } from './directives'
import { scanSource } from './scanner'

/** The crate name that an ID most likely gives, before anything is fetched. */
export function nameOfImport(id: string): string {
  return plainCrateName(
    id
      .replace(/^crate:/, '')
      .replace(/#.*|@[^/:]*$/, '')
      .replace(/(\.git)?\/*$/, ''),
  )
}

/** Inserts directives below the comments at the top of the file, but above a doc comment of its first item. */
export function withDirectives(text: string, lines: string[]): string {
  const newline = text.includes('\r\n') ? '\r\n' : '\n'
  const top = /^\uFEFF?(#![^[].*\r?\n)?(\/\/(?!\/).*\r?\n)*/.exec(text)?.[0] ?? ''
  return top + lines.map((line) => line + newline).join('') + text.slice(top.length)
}

/** Removes the directives that import packages of these names. */
export function withoutDirectives(text: string, names: string[]): string {
  const doomed = scanSource(text).directives.filter((found) => {
    const directive = parseDirective(found.text, `line ${found.line}`)
    return directive.type === 'import' && names.includes(nameOfImport(directive.id))
  })
  const cut = (line: string): string => line.replace(/[ \t]*\/\/\s*tpkg:.*/, '').replace(/^(\uFEFF?)\r?\n?$/, '$1')
  return text
    .split(/(?<=\n)/)
    .map((line, i) => (doomed.some((it) => it.line === i + 1) ? cut(line) : line))
    .join('')
}
