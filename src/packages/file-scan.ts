/** What the scanner finds in one source file. */
import type { Cfg } from '../toolchain/cfg'
import type { Token } from './tokens'

/** Something found on a line, which counts only where all of `cfgs` hold. */
export interface Found {
  line: number
  cfgs: Cfg[]
}

export interface Declaration extends Found {
  name: string
  /** It is the alias of an `extern crate`, which counts in every module. */
  everywhere?: boolean
  /** It is brought in by a `use` from outside the standard library, and so may be a function, beside which a crate keeps its name. */
  isImported?: boolean
}

/** A module or a block, which is where Rust's names are declared. A module sees nothing of what is around it. */
export interface Block {
  outer?: Block
  declared: Declaration[]
  /** Whether a glob import or `include!` may bring in names that the scanner cannot see. */
  isOpen: boolean
}

export interface Mention extends Found {
  name: string
  block: Block
  /** Set inside a macro call's `tokens`, which may mean anything, or a macro's `definition`, which may be expanded anywhere. */
  macro?: 'tokens' | 'definition'
  /** Named by `use` or `extern crate`, and not merely at the head of a path. */
  explicit: boolean
  /** Written so that it can only be a crate, whatever else has that name: `extern crate name`, or `::name`. */
  external?: 'item' | 'path'
}

export interface ModuleDeclaration extends Found {
  name: string
  /** The directories of the inline modules around it. */
  inside: string[]
  paths: { path: string; cfgs: Cfg[] }[]
}

export interface Edit {
  start: number
  end: number
  text: string
}

export interface FileScan {
  mentions: Mention[]
  /** Every name that it declares, in any block. */
  declared: Declaration[]
  /** The names that it defines as functions, or calls as functions or macros, or passes as a lone argument. */
  functions: Set<string>
  /** Its doc comments, without their marks. */
  docs: string[]
  modules: ModuleDeclaration[]
  includes: (Found & { path: string })[]
  /** `// tpkg:` comments, and `extern mod` items that name an ID, in the same form. */
  directives: (Found & { text: string })[]
  /** What must change for today's rustc to accept the file. */
  edits: Edit[]
  /** The functions marked `#[pkg_do(name)]`. */
  commands: { name: string; function: string }[]
  main?: Token
  hasTests: boolean
  about: { description?: string; license?: string }
}

export function applyEdits(source: string, edits: Edit[]): string {
  const lastFirst = edits.toSorted((a, b) => b.start - a.start)
  return lastFirst.reduce(
    (text, { start, end, text: replacement }) => text.slice(0, start) + replacement + text.slice(end),
    source,
  )
}
