import { lstatSync, statSync, type Stats } from 'node:fs'

export type { Stats }

/** Returns nothing for a path that cannot be looked at, whatever the reason. */
export function look(path: string, how: 'stat' | 'lstat'): Stats | undefined {
  try {
    return (how === 'stat' ? statSync : lstatSync)(path, { throwIfNoEntry: false })
  } catch {
    return undefined
  }
}
