/** Looks again at what an observer recorded. */
import {
  entriesOf,
  isRunnable,
  kindOf,
  listingOf,
  realpathOf,
  stampOf,
  statOf,
  trustedStampOf,
  type Fact,
} from './facts'

/**
 * `same`: nothing differs. `touched`: only stamps did, and `facts` now has the new ones. `changed`: some content did.
 * Files are hashed only where their stamps differ.
 */
export async function recheck(facts: Fact[]): Promise<'same' | 'touched' | 'changed'> {
  let verdict: 'same' | 'touched' = 'same'
  for (const fact of facts) {
    const how = fact[0]
    const path = fact[1]
    if (how === 'realpath') {
      if (realpathOf(path) !== fact[3]) return 'changed'
      continue
    }
    const stats = statOf(path)
    if (how === 'kind' || how === 'runnable') {
      if ((how === 'kind' ? kindOf(stats) : String(isRunnable(stats))) !== fact[3]) return 'changed'
    } else if (stampOf(stats) !== fact[2]) {
      const stamp = trustedStampOf(stats)
      let value: string = kindOf(stats)
      if (how === 'listing') value = listingOf(entriesOf(path))
      else if (stats?.isFile()) value = await digestOrNothing(path, stats.size)
      if (value !== fact[3]) return 'changed'
      fact[2] = stamp
      verdict = 'touched'
    }
  }
  return verdict
}

async function digestOrNothing(path: string, size: number): Promise<string> {
  const { digestFile } = await import('./hash')
  try {
    return digestFile(path, size)
  } catch {
    return 'unreadable'
  }
}
