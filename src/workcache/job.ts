import { readlinkSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { clockSlack, stampOf, statOf, type Stamp } from '../system/facts'
import { lstatOf, walk } from '../system/files'
import { staysInside } from '../system/paths'
import { compareText } from '../system/text'
import { currentValue, type Input, type World } from './inputs'
import type { FileOutput, Output } from './results'
import { holdFile, type Store } from './store'
import { listTree, type TreeFilter } from './tree'

/** What running work uses to say what it read and what it made. */
export class Job {
  /** Keeps the result off the remote cache. */
  local = false
  /** The result may be used this once, but must not be stored. */
  unstable = false
  readonly startedAt = Date.now() + 1
  private readonly inputs = new Map<string, Input>()
  private readonly stamps = new Map<string, Stamp>()
  private readonly made: Output[] = []

  constructor(
    private readonly world: World,
    private readonly store: Store,
    /** What the lookup saw just before, by `kind name`. */
    private readonly before: Map<string, string>,
    private readonly holdIn: string | undefined,
    /** Why the work has to run. */
    readonly reason: string,
  ) {}

  /** The work read this file, or would have if it existed. `written` says that the work itself may have changed it. */
  file(path: string, written = false): void {
    const name = this.world.roots.name(path)
    const absolute = this.world.roots.path(name)
    if (!written && !this.stamps.has(absolute)) {
      const stats = statOf(absolute)
      this.stamps.set(absolute, stampOf(stats))
      const latest = Math.max(stats?.ctimeMs ?? 0, lstatOf(absolute)?.ctimeMs ?? 0)
      if (stats?.isFile() && latest + clockSlack(stats) > this.startedAt) this.overtaken()
    }
    this.add({ kind: 'file', name }, written)
  }

  exists(path: string): void {
    this.add({ kind: 'exists', name: this.world.roots.name(path) })
  }

  list(dir: string): void {
    this.add({ kind: 'list', name: this.world.roots.name(dir) })
  }

  /** The work may have read any file below `dir`. */
  tree(dir: string, filter?: TreeFilter, written: (path: string) => boolean = () => false): void {
    const name = this.world.roots.name(dir)
    const absolute = this.world.roots.path(name)
    const files = listTree(this.world.observer, absolute, filter)
    for (const file of files) this.file(`${dir}/${file}`, written(`${absolute}/${file}`))
    this.add(
      { kind: 'tree', name, filter },
      files.some((file) => written(`${absolute}/${file}`)),
    )
  }

  env(name: string): void {
    this.add({ kind: 'env', name })
  }

  /** The result is right only while this root stays where it is. */
  tie(root: string): void {
    this.local = true
    this.add({ kind: 'root', name: root })
  }

  /** Stores a finished file. Unless a `copy` is made, it must not be written to afterwards. */
  async output(name: string, path: string, copy = false): Promise<FileOutput> {
    const executable = (statSync(path).mode & 0o100) !== 0
    const output: FileOutput = { type: 'file', name, executable, ...(await this.store.add(path, copy)) }
    if (this.holdIn) holdFile(path, join(this.holdIn, name))
    this.made.push(output)
    return output
  }

  /** Stores a copy of all that is below `dir`, with its links and empty directories. */
  async outputTree(dir: string): Promise<Output[]> {
    for (const { name, stats } of walk(dir)) {
      const path = join(dir, name)
      if (stats.isDirectory()) this.made.push({ type: 'dir', name })
      else if (stats.isSymbolicLink()) {
        const target = readlinkSync(path)
        this.local ||= !staysInside(name, target)
        this.made.push({ type: 'link', name, target })
      } else if (stats.isFile()) {
        this.made.push({
          type: 'file',
          name,
          executable: (stats.mode & 0o100) !== 0,
          ...(await this.store.add(path, true)),
        })
      }
    }
    return this.made
  }

  /** Ends the job, and checks that nothing it read has changed since it said so. */
  finish(): { inputs: Input[]; outputs: Output[] } {
    for (const [path, stamp] of this.stamps) {
      const stats = statOf(path)
      if (!stats?.isDirectory() && stampOf(stats) !== stamp) this.overtaken()
    }
    return { inputs: [...this.inputs.values()], outputs: this.made.toSorted((a, b) => compareText(a.name, b.name)) }
  }

  private add(input: Omit<Input, 'value'>, written = false): void {
    const id = inputId(input)
    if (this.inputs.has(id)) return
    const value = currentValue(input, this.world)
    if (!written && (this.before.get(id) ?? value) !== value) this.overtaken()
    this.inputs.set(id, { ...input, value })
  }

  /** Something that the work read has changed or gone since. */
  overtaken(): void {
    this.unstable = true
    this.world.observer.overtake()
  }
}

export function inputId({ kind, name, filter }: Omit<Input, 'value'>): string {
  return filter ? `${kind} ${name} ${JSON.stringify(filter)}` : `${kind} ${name}`
}
