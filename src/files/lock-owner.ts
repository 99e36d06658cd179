/** A lock cannot say who holds it, so its owner leaves a note beside it for those who wait. */
import { rmSync, writeFileSync } from 'node:fs'
import { attempt } from '../base/attempt'
import { isText } from '../base/shapes'
import { readJson } from './status'

export interface Owner {
  pid: number
  cwd: string
  /** The directories of the work that it does, by name. */
  roots?: Record<string, string>
}

const noteOf = (lock: string): string => `${lock}.owner`

/** Names this process as the owner of a lock that it holds. Returns a function that removes the note. */
export function signAsOwner(lock: string, owner: Omit<Owner, 'pid'>): () => void {
  attempt(() => writeFileSync(noteOf(lock), JSON.stringify({ pid: process.pid, ...owner })))
  return () => void attempt(() => rmSync(noteOf(lock), { force: true }))
}

/** Who holds a lock. There is no answer just after it was taken, or if an earlier release holds it. */
export function ownerOf(lock: string): Owner | undefined {
  const { pid, cwd, roots } = (readJson(noteOf(lock)) ?? {}) as Partial<Owner>
  const isValid = typeof pid === 'number' && isText(cwd) && Object.values(roots ?? {}).every(isText)
  return isValid ? { pid, cwd, roots } : undefined
}
