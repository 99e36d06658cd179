/** What the parts of an open cache offer to one another, and what the cache asks of a second tier. */
import type { Database } from './database'
import type { DirectoryStore } from './directories'
import type { ActionKey } from './inputs'
import type { Results, StoredResult } from './results'
import type { Scratch } from './scratch'
import type { Store } from './store'

export interface CacheParts {
  dir: string
  db: Database
  results: Results
  store: Store
  directories: DirectoryStore
  scratch: Scratch
  /** Warns once about each topic. */
  warn(topic: string, message: string): void
}

/** A cache that other machines share. None of its failures fails a build. */
export interface RemoteTier {
  find(key: ActionKey, matches: (result: StoredResult) => boolean): Promise<StoredResult | undefined>
  /** Brings a result's files into the local store, or fails with `StoreMiss`. */
  download(result: StoredResult): Promise<void>
  /** Uploads a result in the background, if it may be shared and the server lacks it. */
  offer(result: StoredResult, isConfidential: () => Promise<boolean>): void
  /** Waits for the uploads. */
  close(): Promise<void>
}
