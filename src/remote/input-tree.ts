import type { Upload } from './client'

export interface InputFile extends Upload {
  executable: boolean
}

/** The files that an action is given. A tree that has been added to another must not be changed any more. */
export class InputTree {
  readonly entries = new Map<string, InputFile | InputTree>()
  /** Other trees may hold it too, so it is copied before anything is added below it. */
  private shared = false

  /** `path` is separated by slashes. A tree that is added where there is one already is merged with it. */
  add(path: string, entry: InputFile | InputTree = new InputTree()): void {
    const [name, ...rest] = path.split('/').filter(Boolean)
    if (name === undefined) {
      if (entry instanceof InputTree) for (const [inner, it] of entry.entries) this.add(inner, it)
    } else if (rest.length > 0 || (entry instanceof InputTree && this.entries.has(name))) {
      this.ownDirectory(name).add(rest.join('/'), entry)
    } else {
      if (entry instanceof InputTree) entry.shared = true
      this.entries.set(name, entry)
    }
  }

  at(path: string): InputFile | InputTree | undefined {
    const step = (entry: InputFile | InputTree | undefined, name: string): InputFile | InputTree | undefined =>
      entry instanceof InputTree ? entry.entries.get(name) : undefined
    return path.split('/').filter(Boolean).reduce(step, this)
  }

  private ownDirectory(name: string): InputTree {
    const present = this.entries.get(name)
    if (present instanceof InputTree && !present.shared) return present
    const own = new InputTree()
    if (present instanceof InputTree) own.add('', present)
    this.entries.set(name, own)
    return own
  }
}
