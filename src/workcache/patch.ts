/** A change that a stored file undergoes when it is copied out. The store keeps only the unchanged file. */
import type { Digest } from '../files/hash'

export interface Patch {
  /** Sixteen hex digits that identify the change. */
  id: string
  /** Changes a copy in place, and returns whether there was anything to change. */
  apply: (path: string) => boolean
}

const MARK_AT = 47

/** Stands for the digest of a patched copy, which saves hashing it. No other content has the same. */
export function patchedDigest(digest: Digest, { id }: Patch): Digest {
  return `${digest.slice(0, MARK_AT)}+${id}`
}

export function isPatched(digest: Digest): boolean {
  return digest[MARK_AT] === '+'
}

/** What all the patched copies of one stored file have in common. */
export function withoutPatch(digest: Digest): string {
  return isPatched(digest) ? digest.slice(0, MARK_AT) : digest
}
