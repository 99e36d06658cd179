import type { default as ignoreFactory, Ignore } from 'ignore'
import { remembered } from '../base/memo'
import { ancestors, isWithin } from '../files/paths'
import { repositoryOf, trackedPaths } from '../inputs/git-repository'
import type { Reader } from '../inputs/reader'
import { join } from '../os/path'

/** Which files below a directory count. With no filter, all do. */
export interface TreeFilter {
  /** Leave out what `.gitignore` files match and git does not track. As in Cargo, that needs a tracked manifest. */
  gitignore?: boolean
  /** Further patterns to leave out, in the same syntax. */
  exclude?: string[]
  /** If given, a file has to match one of these patterns. */
  include?: string[]
  /** Leave out a sub-directory that holds a file of one of these names. */
  stopAt?: string[]
}

// eslint-disable-next-line @typescript-eslint/no-require-imports -- Most builds list no tree, and loading this takes time.
const ignore = (): typeof ignoreFactory => require('ignore') as typeof ignoreFactory

interface Rules {
  base: string
  patterns: Ignore
}

/** The files below `root`, as sorted relative names. Links are followed, but not in a circle. */
export function listTree(reader: Reader, root: string, filter: TreeFilter = {}): string[] {
  const found: string[] = []
  const git = filter.gitignore ? gitView(reader, root) : undefined
  const excluded = rulesIn(reader, root, filter.exclude?.join('\n') ?? '')
  const included = filter.include && rulesIn(reader, root, filter.include.join('\n'))

  const visit = (dir: string, inherited: Rules[], links: string[]): void => {
    const entries = reader.list(dir)
    if (dir !== root && entries.some(({ name }) => filter.stopAt?.includes(name))) return
    const hasRules = git && entries.some(({ name }) => name === '.gitignore')
    const rules = hasRules ? [...inherited, ...rulesIn(reader, dir)] : inherited
    for (const { name, type, linked } of entries) {
      const path = `${dir}/${name}`
      if (type === 'none' || matches(excluded, path, type === 'dir')) continue
      if (matches(rules, path, type === 'dir') && !git?.tracked.has(path)) continue
      if (type === 'file') {
        if (!included || matches(included, path, false)) found.push(path.slice(root.length + 1))
        continue
      }
      const real = linked ? reader.realpath(path) : undefined
      if (real === undefined) visit(path, rules, links)
      else if (!links.includes(real) && !ancestors(root).includes(real)) visit(path, rules, [...links, real])
    }
  }

  visit(root, git?.above ?? [], [])
  return found
}

/** The rules of the directories above `root`, and the paths that no rule can hide. */
function gitView(reader: Reader, root: string): { above: Rules[]; tracked: Set<string> } | undefined {
  const repository = repositoryOf(reader, root)
  const tracked = repository && trackedPaths(reader, repository)
  const manifest = join(root, 'Cargo.toml')
  if (!repository || !tracked || (reader.isFile(manifest) && !tracked.has(manifest))) return undefined
  const parents = ancestors(root).filter((dir) => dir !== root && isWithin(dir, repository.top))
  const above = parents.reverse().flatMap((dir) => rulesIn(reader, dir))
  // Rules that ignore the directory as a whole say nothing about what matters inside it.
  return { above: matches(above, root, true) ? [] : above, tracked }
}

function rulesIn(reader: Reader, base: string, text = reader.looseText(join(base, '.gitignore'))): Rules[] {
  // A build lists one tree several times, and compiled patterns cache their matches.
  const compile = (): Ignore => ignore()({ ignorecase: false, allowRelativePaths: true }).add(text ?? '')
  return text ? [{ base, patterns: remembered(reader.derived, `patterns ${text}`, compile) as Ignore }] : []
}

function matches(rules: Rules[], path: string, isDir: boolean): boolean {
  let matched = false
  for (const { base, patterns } of rules) {
    const match = patterns.test(path.slice(base === '/' ? 1 : base.length + 1) + (isDir ? '/' : ''))
    if (match.ignored || match.unignored) matched = match.ignored
  }
  return matched
}
