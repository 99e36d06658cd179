/** Folds the many facts that say a path is absent into one for each directory, which a replay checks with one `stat`. */
import { basename } from 'node:path'
import { statOf, trustedStampOf, UNTRUSTED, type Fact, type Stamp } from './facts'
import { lstatOf } from './files'
import { remembered } from './memo'
import { parentOf } from './paths'

interface Holder {
  /** Taken before any name is checked, so that a later entry changes it. */
  stamp: Stamp
  names: Set<string>
}

/** `folded` are the facts that an earlier call made, and that still hold. */
export function foldAbsences(facts: Fact[], folded: Fact[] = []): Fact[] {
  const holders = new Map<string, Holder | undefined>()
  const holderAt = (dir: string): Holder | undefined =>
    remembered(holders, dir, () => {
      const stats = statOf(dir)
      return stats?.isDirectory() ? { stamp: trustedStampOf(stats), names: new Set() } : undefined
    })

  /** Returns whether the path is now accounted for by a name that is missing from a directory. */
  const fold = (path: string): boolean => {
    const [dir, name] = [parentOf(path), basename(path)]
    if (dir === path || name === '..') return false
    const holder = holderAt(dir)
    if (!holder) return fold(dir)
    // A link that leads nowhere may come to lead somewhere without any change to its directory.
    if (!holder.names.has(name) && lstatOf(path)) return false
    holder.names.add(name)
    return true
  }

  const isAbsence = (fact: Fact): boolean => fact[3] === 'none' || (fact[0] === 'runnable' && fact[3] === 'false')
  const kept = facts.filter((fact) => !isAbsence(fact) || fact[0] === 'link' || !fold(fact[1]))
  for (const fact of folded) {
    const holder = holders.get(fact[1])
    if (!holder) {
      kept.push(fact)
      continue
    }
    const [, dir, stamp, text] = fact
    for (const name of text.split('/')) {
      if (holder.stamp !== stamp && !holder.names.has(name) && lstatOf(`${dir}/${name}`)) holder.stamp = UNTRUSTED
      holder.names.add(name)
    }
  }
  for (const [dir, holder] of holders) {
    if (holder?.names.size) kept.push(['absences', dir, holder.stamp, [...holder.names].join('/')])
  }
  return kept
}
