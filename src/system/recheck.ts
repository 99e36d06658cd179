/** Looks again at what an observer recorded. */
import {
  entriesOf,
  isRunnable,
  kindOf,
  listingOf,
  READERS,
  realpathOf,
  sizeOf,
  stampOf,
  statOf,
  targetOf,
  trustedStampOf,
  type Env,
  type Fact,
  type Stamp,
} from './facts'

const LOOKS = {
  kind: (path: string) => kindOf(statOf(path)),
  runnable: (path: string) => String(isRunnable(statOf(path))),
  size: (path: string) => sizeOf(statOf(path)),
  realpath: realpathOf,
  link: targetOf,
}

/** An editable file that has other bytes now, with its digests. */
export interface Edit {
  path: string
  from: string
  to: string
}

/**
 * `same`: nothing differs. `touched`: only stamps did, and `facts` now has the new ones. `changed`: some content did.
 * Files are hashed only where their stamps differ. If `edits` is given, an editable file that has other bytes now is
 * added to it and brought up to date in `facts`, and does not count as a change.
 */
export async function recheck(facts: Fact[], env: Env, edits?: Edit[]): Promise<'same' | 'touched' | 'changed'> {
  let verdict: 'same' | 'touched' = 'same'
  // Many paths have a second fact, which the look at the first settles too.
  const files = new Set<string>()
  const dirs = new Map<string, Stamp>()
  for (const fact of facts) {
    const how = fact[0]
    const path = fact[1]
    if (how === 'answer') {
      if ((await import('./answer')).askAgain(path, env) !== fact[3]) return 'changed'
      continue
    }
    if (how === 'absences') {
      // A directory such as the temporary one changes all the time, so a new stamp alone is not worth writing down.
      const stamp = dirs.get(path) ?? stampOf(statOf(path))
      if (stamp !== fact[2] && fact[3].split('/').some((name) => statOf(`${path}/${name}`))) return 'changed'
      continue
    }
    if (how !== 'content' && how !== 'listing') {
      if ((how === 'kind' && files.has(path) ? 'file' : LOOKS[how](path)) !== fact[3]) return 'changed'
      continue
    }
    const stats = statOf(path)
    const now = stampOf(stats)
    if (how === 'listing') dirs.set(path, now)
    else if (stats?.isFile()) files.add(path)
    if (now !== fact[2]) {
      const stamp = trustedStampOf(stats)
      let value: string = kindOf(stats)
      if (how === 'listing') value = listingOf(entriesOf(path))
      else if (stats?.isFile()) value = await digestOrNothing(path)
      if (value !== fact[3]) {
        if (!edits || fact[4] !== READERS.editable || value.length !== fact[3].length || !stats?.isFile())
          return 'changed'
        edits.push({ path, from: fact[3], to: value })
        fact[3] = value
      }
      fact[2] = stamp
      verdict = 'touched'
    }
  }
  return verdict
}

async function digestOrNothing(path: string): Promise<string> {
  const { digestFile } = await import('./hash')
  try {
    return digestFile(path)
  } catch {
    return 'unreadable'
  }
}
