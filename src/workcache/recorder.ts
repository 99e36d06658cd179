import { readFileSync, readlinkSync, statSync, type Stats } from 'node:fs'
import { hasStrayBytes } from '../base/bytes'
import { compareText } from '../base/text'
import { parentOf, staysInside } from '../files/paths'
import { clockSlack } from '../files/stamps'
import { LARGE_FILE, lstatOf, statOf, walk } from '../files/status'
import type { PathKind } from '../inputs/kinds'
import { dirname, join } from '../os/path'
import { currentValue, inputId, treeValue, type DiscoveredInput, type World } from './inputs'
import type { FileOutput, Output } from './results'
import { linkFile, seal, type Store } from './store'
import { listTree, type TreeFilter } from './tree'

/** Records what one run of a piece of work read and made. */
export class Recorder {
  /** Keeps the result off the remote cache. */
  machineOnly = false
  /** Set if the result may be used in this build, but must not be stored. */
  unstable = false
  /** Set if a file was left out of the outputs, because its name is not UTF-8. */
  lacksOutputs = false
  readonly startedAt = Date.now() + 1
  private readonly inputs = new Map<string, DiscoveredInput>()
  private readonly made: Output[] = []
  private readonly checkedDirs = new Set<string>()

  constructor(
    private readonly world: World,
    private readonly store: Store,
    /** By `inputId`, the values that the lookup saw just before the run. */
    private readonly before: Map<string, string>,
    private readonly linkDir: string | undefined,
    /** Why the work has to run. */
    readonly reason: string,
  ) {}

  /**
   * The work has read this file, or would have if it existed. `written` says that the work itself may have changed it.
   * Returns the path's own status, if that had to be looked at.
   */
  content(path: string, written = false): Stats | undefined {
    const name = this.world.roots.name(path)
    if (this.inputs.has(inputId({ kind: 'content', name }))) return undefined
    const absolute = this.world.roots.path(name)
    // Hash first and check the ctime second, so that an edit between the two is caught.
    this.add({ kind: 'content', name }, written)
    const own = written ? undefined : lstatOf(absolute)
    const stats = own?.isSymbolicLink() ? statOf(absolute) : own
    const latest = Math.max(stats?.ctimeMs ?? 0, own?.ctimeMs ?? 0)
    if (stats?.isFile() && latest + clockSlack(stats) > this.startedAt) this.overtaken()
    if (!written) this.checkNotMoved(parentOf(absolute))
    return own
  }

  /** Checks that no parent directory was swapped during the run, which would leave a file's own datestamps unchanged. */
  private checkNotMoved(dir: string): void {
    for (let at = dir; !this.checkedDirs.has(at); at = dirname(at)) {
      this.checkedDirs.add(at)
      const stats = lstatOf(at)
      if (!stats || stats.ctimeMs <= this.startedAt) continue
      // A new entry moves a directory's mtime along with its ctime. A rename moves its ctime alone, and its parent's.
      const renamed = stats.mtimeMs !== stats.ctimeMs && (statOf(dirname(at))?.ctimeMs ?? 0) > this.startedAt
      if (renamed || stats.isSymbolicLink()) this.overtaken()
    }
  }

  /** Checks that no input changed during the run. For work that names its inputs before reading them; call it at the end. */
  confirmInputs(): void {
    const current = ({ value, ...input }: DiscoveredInput): boolean => currentValue(input, this.world) === value
    const files = [...this.inputs.values()].filter(({ kind }) => kind === 'content')
    const untouched = ({ name }: DiscoveredInput): boolean =>
      (statOf(this.world.roots.path(name))?.ctimeMs ?? 0) <= this.startedAt
    if (![...this.inputs.values()].every(current) || !files.every(untouched)) this.overtaken()
  }

  /** Records another kind of input for a path, such as its type or size. */
  path(kind: Exclude<PathKind, 'content' | 'listing'>, path: string, written = false): void {
    this.add({ kind, name: this.world.roots.name(path) }, written)
  }

  /** The work searched `PATH` for this name. If it did so `itself`, it also knows where the program is. */
  program(name: string, itself: boolean): void {
    this.add({ kind: 'program', name })
    if (itself) this.add({ kind: 'location', name })
  }

  /** The work searched every directory above a root for this name, and found nothing. */
  absentAbove(root: string, name: string): void {
    this.add({ kind: 'above', name: `@${root}/${name}` })
  }

  /** The work listed this directory. `written` says that the work itself has added or removed entries. */
  listing(dir: string, written = false): void {
    const name = this.world.roots.name(dir)
    this.add({ kind: 'listing', name }, written)
    if (!written && (statOf(this.world.roots.path(name))?.mtimeMs ?? 0) > this.startedAt) this.overtaken()
  }

  /** The work may have read any file below `dir`. */
  tree(dir: string, filter?: TreeFilter, written: (path: string) => boolean = () => false): void {
    const name = this.world.roots.name(dir)
    const absolute = this.world.roots.path(name)
    const files = listTree(this.world.reader, absolute, filter)
    for (const file of files) this.content(`${dir}/${file}`, written(`${absolute}/${file}`))
    this.add(
      { kind: 'tree', name, filter },
      files.some((file) => written(`${absolute}/${file}`)),
      treeValue(files),
    )
  }

  env(name: string): void {
    this.add({ kind: 'env', name })
  }

  /** The result depends on one of the work's computed inputs. `written` says that the work has just changed it. */
  computed(name: string, written = false): void {
    this.add({ kind: 'computed', name }, written)
  }

  hasComputed(name: string): boolean {
    return this.inputs.has(inputId({ kind: 'computed', name }))
  }

  /** The result is right only while this root stays where it is. */
  dependOnPathOf(root: string): void {
    this.machineOnly = true
    this.add({ kind: 'root', name: root })
  }

  /** Whether the inputs of an earlier run still have their values. */
  areUnchanged(inputs: DiscoveredInput[]): boolean {
    return inputs.every((input) => (this.before.get(inputId(input)) ?? currentValue(input, this.world)) === input.value)
  }

  /** The work has used what an earlier run made from these inputs. */
  adopt(inputs: DiscoveredInput[]): void {
    for (const input of inputs) this.inputs.set(inputId(input), input)
  }

  /** Stores a finished file. Unless a `copy` is made, it must not be written to afterwards. */
  async output(name: string, path: string, copy = false): Promise<FileOutput> {
    const output = await this.storeFile(name, path, statSync(path), copy)
    if (!this.linkDir) return output
    const linked = join(this.linkDir, name)
    linkFile(path, linked)
    // Dependents read this link, even where the store has a copy. Sealing it lets the next build trust it without hashing.
    seal(linked)
    return output
  }

  private async storeFile(name: string, path: string, { mode, size }: Stats, copy: boolean): Promise<FileOutput> {
    const output: FileOutput = {
      type: 'file',
      name,
      executable: (mode & 0o100) !== 0,
      ...(copy && size < LARGE_FILE ? this.store.addBytes(readFileSync(path)) : await this.store.add(path, copy)),
    }
    this.made.push(output)
    return output
  }

  /** Stores a copy of all that is below `dir`, with its links and empty directories. */
  async outputTree(dir: string): Promise<Output[]> {
    for (const { name, stats } of walk(dir)) {
      const path = join(dir, name)
      if (hasStrayBytes(name)) this.unstable = this.lacksOutputs = true
      else if (stats.isDirectory()) this.made.push({ type: 'dir', name })
      else if (stats.isSymbolicLink()) {
        const target = readlinkSync(path)
        this.machineOnly ||= !staysInside(name, target)
        this.made.push({ type: 'link', name, target })
      } else if (stats.isFile()) await this.storeFile(name, path, stats, true)
    }
    return this.made
  }

  finish(): { inputs: DiscoveredInput[]; outputs: Output[] } {
    return { inputs: [...this.inputs.values()], outputs: this.made.toSorted((a, b) => compareText(a.name, b.name)) }
  }

  private add(input: Omit<DiscoveredInput, 'value'>, written = false, known?: string): void {
    const id = inputId(input)
    if (this.inputs.has(id)) return
    const value = known ?? currentValue(input, this.world)
    if (!written && (this.before.get(id) ?? value) !== value) this.overtaken()
    this.inputs.set(id, { ...input, value })
  }

  /** Says that an input changed or disappeared during the run, so the result must not be stored. */
  overtaken(): void {
    this.unstable = true
    this.world.reader.overtake()
  }
}
