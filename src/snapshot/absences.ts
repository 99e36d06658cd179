/** Folds the many inputs that say a path is absent into one for each directory, which one `stat` can check. */
import { remembered } from '../base/memo'
import { parentOf } from '../files/paths'
import { trustedStampOf, UNTRUSTED, type Stamp } from '../files/stamps'
import { lstatOf, statOf } from '../files/status'
import type { ReadInput } from '../inputs/kinds'
import { basename } from '../os/path'
import type { Snapshot } from './snapshot'

interface Holder {
  /** Taken before any name is checked, so that a later entry changes it. */
  stamp: Stamp
  names: Set<string>
}

/** `folded` are the inputs that an earlier call made, and that still hold. */
export function foldAbsences(inputs: ReadInput[], folded: Snapshot['inputs']): Snapshot['inputs'] {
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

  const isAbsence = ({ kind, value }: ReadInput): boolean =>
    kind === 'runnable' ? value === 'false' : kind !== 'link' && value === 'none'
  const kept: Snapshot['inputs'] = inputs.filter((input) => !isAbsence(input) || !fold(input.name))
  for (const input of folded) {
    const { name: dir, stamp, value } = input
    const holder = holders.get(dir)
    if (!holder) {
      kept.push(input)
      continue
    }
    for (const name of value.split('/')) {
      if (holder.stamp !== stamp && !holder.names.has(name) && lstatOf(`${dir}/${name}`)) holder.stamp = UNTRUSTED
      holder.names.add(name)
    }
  }
  for (const [dir, holder] of holders) {
    if (holder?.names.size)
      kept.push({ kind: 'absences', name: dir, stamp: holder.stamp, value: [...holder.names].join('/') })
  }
  return kept
}
