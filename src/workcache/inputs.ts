/** The one description of what work depends on. Keys, lookups and explanations all read it, so they cannot disagree. */
import { isText, isTexts } from '../base/shapes'
import { compareText } from '../base/text'
import { sha256 } from '../files/hash'
import { ancestors, isSystemPath } from '../files/paths'
import { PATH_INPUTS, type Input, type PathKind } from '../inputs/kinds'
import { findProgram } from '../inputs/lookup'
import type { Reader } from '../inputs/reader'
import { isTable } from '../inputs/toml'
import { delimiter, dirname, isAbsolute, join } from '../os/path'
import { withoutPatch } from './patch'
import type { Roots } from './roots'
import { listTree, type TreeFilter } from './tree'

/**
 * What is known before the work runs, by a label that can stand in "… changed". Lists keep their order, and
 * a label without a value is left out. A label in
 * parentheses is for something that follows from the others, and is mentioned only if nothing else changed.
 */
export type Declared = Record<string, string | string[] | undefined>

export function isDeclared(value: unknown): value is Declared {
  return isTable(value) && Object.values(value).every((it) => isText(it) || isTexts(it))
}

/** The digest of the declared inputs. */
export type ActionKey = string & { readonly brand: 'ActionKey' }

export type InputKind =
  | PathKind
  /** The names of the files below a directory. */
  | 'tree'
  /** Whether any directory above a root holds a name. */
  | 'above'
  /** The bytes of the program that a name leads to on `PATH`. */
  | 'program'
  /** Where on `PATH` that program is. */
  | 'location'
  /** A variable's value. */
  | 'env'
  /** Where a root is. */
  | 'root'
  /** A value that the owner of the work supplies. */
  | 'computed'

/** Something that the work turned out to depend on. */
export interface DiscoveredInput extends Input<InputKind> {
  filter?: TreeFilter
}

/** Inputs that only some results of a key have, by a label that can stand in "… changed". */
export type Computed = Record<string, () => string>

/** The computed input of a result that serves one checkout only. */
export const CHECKOUT_MARKER = 'the checkout'

/** The computed input of a quick script's result, which any new checkout replaces with its own. */
export const QUICK_SCRIPT_MARKER = 'the checkout of a quick script'

/** Part of every key, local and remote. Raise it when the rules for finding inputs change, so that no older result is used. */
export const KEY_FORMAT = 7

/** Where the present values of inputs come from. */
export interface World {
  reader: Reader
  roots: Roots
  env: (name: string) => string | undefined
  computed: Computed
  /** Whether the work's `sourceFiles` are read as sources, so that a build can resume after they are edited. */
  tracksSources?: boolean
  /** Whether a program that tpkg has placed counts as the stored one, whichever checkout's paths it was given. */
  ignoresPatches?: boolean
}

export function actionKey(declared: Declared): ActionKey {
  const sorted = Object.entries(declared)
    .filter(([, value]) => value !== undefined)
    .sort((a, b) => compareText(a[0], b[0]))
  return sha256(JSON.stringify([KEY_FORMAT, sorted])) as ActionKey
}

/** A digest in place of a variable's value, which must not be shown or stored. */
export function concealed(name: string, value: string | undefined): string {
  return value === undefined ? 'unset' : sha256(`${name}=${value}`)
}

export function currentValue({ kind, name, filter }: Omit<DiscoveredInput, 'value'>, world: World): string {
  const { reader, roots, env, computed } = world
  switch (kind) {
    case 'content': {
      const read = (): string => reader.digest(roots.path(name))
      const digest = world.tracksSources && isSource({ kind, name }) ? reader.readSources(read) : read()
      return world.ignoresPatches ? withoutPatch(digest) : digest
    }
    case 'link':
      return sha256(reader.link(roots.path(name)))
    case 'realpath':
      return sha256(roots.name(reader.realpath(roots.path(name))))
    case 'above':
      return foundAbove(name, world) === undefined ? 'none' : 'found'
    case 'program':
    case 'location': {
      const program = findProgram(reader, (env('PATH') ?? '').split(delimiter).filter(isAbsolute), name)
      return program === undefined ? 'none' : kind === 'program' ? reader.digest(program) : sha256(roots.name(program))
    }
    case 'listing':
      return sha256(JSON.stringify(reader.list(roots.path(name))))
    case 'tree':
      return treeValue(listTree(reader, roots.path(name), filter))
    case 'env':
      return concealed(name, env(name))
    case 'root':
      return sha256(roots.dirs[name] ?? '')
    case 'computed':
      return Object.hasOwn(computed, name) ? (computed[name]?.() ?? '') : ''
    default:
      // A result from another machine may name a kind that this release does not know.
      return Object.hasOwn(PATH_INPUTS, kind) ? reader.value(kind, roots.path(name)) : ''
  }
}

/** `name` is a root followed by the name that was searched for. */
function foundAbove(name: string, { reader, roots }: World): string | undefined {
  const [root = '', ...rest] = name.split('/')
  const paths = ancestors(dirname(roots.path(root))).map((dir) => join(dir, ...rest))
  return paths.find((path) => reader.fileType(path) !== 'none')
}

/** Whether an input belongs to the machine and not to a package, so that many pieces of work share it. */
export function isSystemInput({ kind, name }: DiscoveredInput): boolean {
  return kind === 'program' || (name.startsWith('/') && isSystemPath(name))
}

/** The files that a user may have edited between two builds, among the inputs of work on their own package. */
export function sourceFiles(inputs: DiscoveredInput[], roots: Roots): string[] {
  return inputs.filter(isSource).map(({ name }) => roots.path(name))
}

function isSource({ kind, name }: Pick<DiscoveredInput, 'kind' | 'name'>): boolean {
  return kind === 'content' && /^@(root|package|build)\//.test(name)
}

export function inputId({ kind, name, filter }: Omit<DiscoveredInput, 'value'>): string {
  return filter ? `${kind} ${name} ${JSON.stringify(filter)}` : `${kind} ${name}`
}

export function treeValue(files: string[]): string {
  return sha256(JSON.stringify(files))
}

/** Says how an input differs from the present. `all` are the inputs that were recorded with it. */
export function describeChange(
  input: DiscoveredInput,
  all: DiscoveredInput[],
  world: World,
  show: (path: string) => string,
): string {
  const now = currentValue(input, world)
  if (input.kind === 'root') return `the stored result holds the path of another ${input.name} directory`
  if (input.kind === 'computed') {
    if (input.name === QUICK_SCRIPT_MARKER) return 'a quick script of your own runs in each checkout, and after `clean`'
    if (input.name !== CHECKOUT_MARKER) return `${input.name} changed`
    return 'not all that it read is known, so its result serves only the checkout that made it, until `clean`'
  }
  if (input.kind === 'env') {
    const verb = now === 'unset' ? 'was unset' : input.value === 'unset' ? 'was set' : 'changed'
    return `variable ${input.name} ${verb}`
  }
  if (input.kind === 'program') return `the program \`${input.name}\` on PATH changed`
  if (input.kind === 'location') return `the program \`${input.name}\` is elsewhere on PATH`
  if (input.kind === 'above') return `file ${show(foundAbove(input.name, world) ?? input.name)} appeared`
  const path = world.roots.path(input.name)
  if (input.kind === 'tree') {
    const known = new Set(all.map(({ name }) => name))
    const added = listTree(world.reader, path, input.filter).find((name) => !known.has(`${input.name}/${name}`))
    if (added) return `file ${show(`${path}/${added}`)} appeared`
  }
  if (input.kind === 'tree' || input.kind === 'listing') return `the files in ${show(path)} changed`
  if (input.kind === 'mode' && now !== 'none') return `the mode of ${show(path)} changed`
  return `file ${show(path)} ${now === 'none' ? 'is gone' : input.value === 'none' ? 'appeared' : 'changed'}`
}

/** Says how two sets of declared inputs differ. */
export function describeDeclared(before: Declared, after: Declared): string {
  const changes = Object.keys({ ...after, ...before }).flatMap((label) => {
    const [old, now] = [before[label], after[label]]
    if (JSON.stringify(old) === JSON.stringify(now)) return []
    if (old === undefined || now === undefined) return `${label} ${now === undefined ? 'is gone' : 'was added'}`
    if (!Array.isArray(old) || !Array.isArray(now)) return `${label} changed`
    const added = now.filter((it) => !old.includes(it)).map((it) => `added \`${it}\``)
    const removed = old.filter((it) => !now.includes(it)).map((it) => `removed \`${it}\``)
    return `${label} changed (${[...added, ...removed].join(', ') || 'another order'})`
  })
  const causes = changes.filter((change) => !change.startsWith('('))
  if (causes.length === 0) return changes.join('; ').replace(/[()]/g, '')
  return causes.slice(0, 4).join('; ') + (causes.length > 4 ? `; and ${causes.length - 4} more` : '')
}
