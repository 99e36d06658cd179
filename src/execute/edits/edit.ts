/** The difference between a library's baseline and its present sources, and whether that leaves its interface alone. */
import { readFileSync } from 'node:fs'
import { attempt } from '../../base/attempt'
import { parseJson } from '../../base/shapes'
import { sha256 } from '../../files/hash'
import { displayPath } from '../../files/paths'
import { clockSlack } from '../../files/stamps'
import { statOf } from '../../files/status'
import { currentValue, describeChange, inputId, type DiscoveredInput } from '../../workcache/inputs'
import type { StoredResult } from '../../workcache/results'
import { readinessOf } from '../artifacts'
import type { Compilation } from '../rustc/compile'
import { isCompileRecord } from '../rustc/record'
import { isRustSource, keptText } from './baseline'
import { isOptimised } from './conditions'
import { describeDifference, expand, interfaceOf, isInterface, type Interface } from './interface/expansion'
import { FileEdit } from './interface/file-edit'
import type { Use } from './interface/outline'
import type { EditedFile } from './stand-in'

interface Change {
  input: DiscoveredInput
  before: string
  after: string
  edit: FileEdit
}

/** Each of its reasons says why dependents cannot be spared, in words that can follow "because". */
export class Edit {
  private readonly since = Date.now()
  private readonly changed: DiscoveredInput[]
  private readonly changes: Change[] = []

  constructor(
    private readonly compilation: Compilation,
    readonly baseline: StoredResult,
    private readonly use: Use,
  ) {
    const world = compilation.world()
    this.changed = baseline.inputs.filter((input) => currentValue(input, world) !== input.value)
  }

  isAny(): boolean {
    return this.changed.length > 0
  }

  get files(): EditedFile[] {
    return this.changes.map(({ input, edit }) => ({ name: input.name, formerPlaces: edit.formerPlaces() }))
  }

  /** Compares the sources as they are written, which is quick. Call it first. */
  compareSources(): string | undefined {
    const { compilation, baseline, use } = this
    const { build, roots, args } = compilation
    const isForTests = args.some((arg, i) => arg === '--cfg=test' || (arg === 'test' && args[i - 1] === '--cfg'))
    const show = (path: string): string => displayPath(build.session, path)
    const unfit = this.whyUnfit(baseline)
    if (unfit !== undefined) return unfit
    for (const input of this.changed) {
      const path = roots.path(input.name)
      const shown = show(path)
      if (!isRustSource(input)) return describeChange(input, baseline.inputs, compilation.world(), show)
      const [before, after] = [keptText(compilation, input.value), attempt(() => readFileSync(path, 'utf8'))]
      if (before === undefined || after === undefined) return `${shown} is gone, or its earlier text has been trimmed`
      const edit = new FileEdit(shown, { before, after }, isForTests ? 'sourceOfTests' : 'source', use)
      const reason = edit.change() ?? edit.move()
      if (reason !== undefined) return reason
      this.changes.push({ input, before, after, edit })
    }
    return undefined
  }

  /** Compares what the macros make of both. It runs rustc once, or twice for a baseline's first edit. */
  async compareExpansions(signal: AbortSignal): Promise<string | undefined> {
    await readinessOf(this.compilation.dependencyOutputs)
    const [earlier, present] = await Promise.allSettled([this.earlierInterface(signal), this.interfaceWith(signal, {})])
    const [before, after] = [
      earlier.status === 'fulfilled' && earlier.value,
      present.status === 'fulfilled' && present.value,
    ]
    if (!before || !after) return 'rustc could not expand its earlier and its present sources'
    return describeDifference(before, after) ?? this.changes.map(({ edit }) => edit.move(after)).find(Boolean)
  }

  /** Checks that `present` was compiled from the very sources that have been compared. */
  compareResult(present: StoredResult): string | undefined {
    const expected = new Map(this.baseline.inputs.map((input) => [inputId(input), input.value]))
    for (const { input, after } of this.changes) expected.set(inputId(input), sha256(after))
    const isOvertaken =
      present.inputs.some((input) => (expected.get(inputId(input)) ?? input.value) !== input.value) ||
      !this.isUndisturbed(present)
    return isOvertaken ? 'a file changed during the build' : this.whyUnfit(present)
  }

  private whyUnfit({ value }: StoredResult): string | undefined {
    if (!isCompileRecord(value) || !value.canExpandAgain)
      return 'its macros write files or read Rust sources, or not all that they do is known'
    const mayHaveInlined = this.use.compiles && isOptimised(this.compilation.unit) && !value.isIncremental
    return mayHaveInlined ? 'it was optimised without incremental state' : undefined
  }

  private async earlierInterface(signal: AbortSignal): Promise<Interface | undefined> {
    const { compilation, baseline, use } = this
    const { results, store } = compilation.build.session.cache
    const note = `interface ${baseline.id} ${compilation.unit.id} ${use.readsDocs}`
    const known = parseJson(keptText(compilation, results.recall(note) ?? ''), isInterface)
    if (known) return known
    const texts = this.changes.map(({ input, before }) => [compilation.roots.path(input.name), before] as const)
    const found = await this.interfaceWith(signal, Object.fromEntries(texts))
    if (!found || !this.isUndisturbed(baseline)) return undefined
    const blob = store.addBytes(Buffer.from(JSON.stringify(found)))
    results.hold(baseline.id, [blob])
    results.note(note, blob.digest)
    return found
  }

  /** Whether none of a result's sources has been written to since the comparison began. */
  private isUndisturbed({ inputs }: StoredResult): boolean {
    return inputs.filter(isRustSource).every(({ name }) => {
      const stats = statOf(this.compilation.roots.path(name))
      return stats !== undefined && stats.ctimeMs + clockSlack(stats) <= this.since
    })
  }

  private async interfaceWith(signal: AbortSignal, texts: Record<string, string>): Promise<Interface | undefined> {
    const release = await this.compilation.jobSlot.another()
    const expansion = await expand(this.compilation, signal, texts).finally(release)
    return expansion && interfaceOf(expansion, this.use)
  }
}
