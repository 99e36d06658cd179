/** The meaning of a `// tpkg:` comment. */
import { TpkgError } from '../base/errors'
import { closest } from '../base/text'

export type Directive =
  | { type: 'edition'; edition: string }
  | { type: 'crate-type'; crateTypes: string[] }
  | { type: 'input'; path: string }
  | ImportDirective

export interface ImportDirective {
  type: 'import'
  id: string
  rename: string | undefined
  features: string[]
  defaultFeatures: boolean
}

const EDITIONS = ['2015', '2018', '2021', '2024']
const CRATE_TYPES = ['lib', 'rlib', 'proc-macro', 'cdylib', 'staticlib', 'dylib']
const KEYWORDS = ['edition', 'crate-type', 'input']

/** `place` is the file and line, for errors. */
export function parseDirective(text: string, place: string): Directive {
  const invalid = (message: string, hint: string): TpkgError =>
    new TpkgError('invalid-source', message, { details: [`--> ${place}`], hint })
  const [, keyword = '', rest = ''] = /^(\S*)\s*(.*)$/s.exec(text.trim()) ?? []
  const unquoted = (word: string): string => word.replace(/^"(.*)"$/, '$1')

  if (keyword === 'edition' && !rest.startsWith('=')) {
    if (EDITIONS.includes(rest)) return { type: 'edition', edition: rest }
    throw invalid(`unknown edition \`${rest}\``, `the editions are ${EDITIONS.join(', ')}`)
  }
  if (keyword === 'crate-type') {
    const crateTypes = rest.split(/[\s,]+/)
    if (crateTypes.every((type) => CRATE_TYPES.includes(type))) return { type: 'crate-type', crateTypes }
    throw invalid(`unknown crate type \`${rest}\``, `the crate types are ${CRATE_TYPES.join(', ')}`)
  }
  if (keyword === 'input' && !rest.startsWith('=')) {
    if (rest !== '') return { type: 'input', path: unquoted(rest) }
    throw invalid('`input` needs a path', 'write `// tpkg: input PATH`, relative to this file')
  }

  const [, rename, body = ''] = /^(?:([\p{ID_Start}_]\p{ID_Continue}*)\s*=\s*)?(.*)$/su.exec(text.trim()) ?? []
  const inCargosWords = /^(\{.*\bversion\s*=\s*)?"([\^~=<>\s]*(\*|\d+(\.\d[\w.+-]*)?)(,[^"]*)?)"/.exec(body)?.[2]
  if (rename && inCargosWords)
    throw invalid(
      `\`${text.trim()}\` is a line of a Cargo.toml, and no directive`,
      `write \`// tpkg: crate:${rename}#${inCargosWords}\`, and after it any features as \`+NAME\``,
    )
  const parts = body.match(/"[^"]*"|\S+/g) ?? []
  const firstOption = parts.findIndex((part, i) => i > 0 && (part.startsWith('+') || part === 'no-default-features'))
  const [idParts, options] = firstOption < 0 ? [parts, []] : [parts.slice(0, firstOption), parts.slice(firstOption)]
  // Only a path or a version requirement can hold a space.
  const oneId = idParts.length === 1 || /^(\.{1,2}\/|\/|crate:\S+[#@].*,$)/.test(idParts[0] ?? '')
  if (!oneId || !options.every((option) => /^\+\S|^no-default-features$/.test(option))) {
    const meant = closest(keyword, KEYWORDS)
    const forms =
      'a directive is `[NAME =] ID [no-default-features] [+FEATURE…]`, `edition YEAR`, `crate-type TYPE` or `input PATH`'
    throw invalid(`unknown directive \`// tpkg: ${text}\``, meant ? `did you mean \`${meant}\`?` : forms)
  }
  const features = options.filter((it) => it.startsWith('+')).flatMap((it) => it.slice(1).split(/[,+]/).filter(Boolean))
  return {
    type: 'import',
    id: unquoted(idParts.join(' ')),
    rename,
    features,
    defaultFeatures: !options.includes('no-default-features'),
  }
}
