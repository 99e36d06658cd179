import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { statOf } from '../system/facts'
import { makeDir, walk } from '../system/files'
import { shortHash } from '../system/hash'
import type { Shelves } from '../workcache/shelves'
import { SHELF_DIRS } from '../workcache/trim'
import type { CompileUnit } from './unit'

/**
 * rustc's incremental state for one unit in one checkout. rustc copies from it without checking, so damage there would
 * pass into a stored result. State that anything has written to since rustc last ended is therefore thrown away.
 */
export class IncrementalState {
  readonly dir: string
  /** Whether rustc finds anything in it. */
  readonly reused: boolean
  private readonly shelf: string

  constructor(
    private readonly shelves: Shelves,
    { pkg, id }: CompileUnit,
  ) {
    this.shelf = `${SHELF_DIRS.incremental}/${shortHash([pkg.anchor, id])}`
    this.dir = shelves.use(this.shelf)
    const ended = statOf(this.marker())?.mtimeMs
    this.reused =
      ended !== undefined && ![...walk(this.dir)].some(({ stats }) => stats.isFile() && stats.mtimeMs > ended)
    if (this.reused) return
    shelves.discard(this.shelf)
    shelves.claim(this.shelf)
  }

  /** Call it when rustc has ended, well or not. */
  close(): void {
    makeDir(this.dir)
    writeFileSync(this.marker(), '.')
    this.shelves.measure(this.shelf)
  }

  drop(): void {
    this.shelves.drop(this.shelf)
  }

  private marker(): string {
    return join(this.dir, 'ended')
  }
}
