import { join } from 'node:path'
import ignore, { type Ignore } from 'ignore'
import { remembered } from '../system/memo'
import type { Observer } from '../system/observer'
import { ancestors } from '../system/paths'

/** Which files below a directory count. With no filter, all do. */
export interface TreeFilter {
  /** Obey `.gitignore` files, those above the directory included. */
  gitignore?: boolean
  /** Further patterns to leave out, in the same syntax. */
  exclude?: string[]
  /** Leave out a sub-directory that holds a file of one of these names. */
  stopAt?: string[]
}

interface Rules {
  base: string
  patterns: Ignore
}

/** The files below `root`, as sorted relative names. Links are followed, but not in a circle. */
export function listTree(observer: Observer, root: string, filter: TreeFilter = {}): string[] {
  const found: string[] = []
  const rulesIn = (base: string, text = observer.looseText(join(base, '.gitignore'))): Rules[] => {
    // A build lists one tree several times, and compiled patterns remember their verdicts.
    const compile = (): Ignore => ignore({ ignorecase: false, allowRelativePaths: true }).add(text ?? '')
    return text ? [{ base, patterns: remembered(observer.derived, `patterns ${text}`, compile) as Ignore }] : []
  }
  const excluded = filter.exclude ? rulesIn(root, filter.exclude.join('\n')) : []

  const visit = (dir: string, inherited: Rules[], links: string[]): void => {
    const entries = observer.list(dir)
    if (dir !== root && entries.some(({ name }) => filter.stopAt?.includes(name))) return
    const hasRules = filter.gitignore && entries.some(({ name }) => name === '.gitignore')
    const rules = hasRules ? [...inherited, ...rulesIn(dir)] : inherited
    const all = [...rules, ...excluded]
    for (const { name, kind, linked } of entries) {
      const path = `${dir}/${name}`
      if (kind === 'none' || isIgnored(all, path, kind === 'dir')) continue
      const real = linked && kind === 'dir' ? observer.realpath(path) : ''
      if (kind === 'file') found.push(path.slice(root.length + 1))
      else if (!real) visit(path, rules, links)
      else if (!links.includes(real) && !ancestors(root).includes(real)) visit(path, rules, [...links, real])
    }
  }

  const above = filter.gitignore ? withinRepository(observer, root).flatMap((dir) => rulesIn(dir)) : []
  // Rules that ignore the directory as a whole say nothing about what matters inside it.
  visit(root, isIgnored(above, root, true) ? [] : above, [])
  return found
}

/** The parents of `dir` that belong to its git repository, outermost first. */
function withinRepository(observer: Observer, dir: string): string[] {
  const dirs = ancestors(dir)
  const top = dirs.findIndex((at) => observer.kind(join(at, '.git')) !== 'none')
  return dirs.slice(1, top + 1).reverse()
}

function isIgnored(rules: Rules[], path: string, isDir: boolean): boolean {
  let ignored = false
  for (const { base, patterns } of rules) {
    const verdict = patterns.test(path.slice(base === '/' ? 1 : base.length + 1) + (isDir ? '/' : ''))
    if (verdict.ignored || verdict.unignored) ignored = verdict.ignored
  }
  return ignored
}
