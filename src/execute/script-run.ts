/** One run of a script, with its `OUT_DIR` in the cache or in the checkout. */
import { isAbsolute, join } from 'node:path'
import { outputLines, TpkgError } from '../system/errors'
// eslint-disable-next-line no-restricted-syntax -- It reads what the script has just written.
import { targetOf } from '../system/facts'
// eslint-disable-next-line no-restricted-syntax -- It reads what the script has just written.
import { lstatOf, makeDir, randomName, walk } from '../system/files'
import { shortHash } from '../system/hash'
import { withLock } from '../system/lock'
import { isWithin } from '../system/paths'
import { describeExit, runProcess, type Exit } from '../system/process'
import type { Trace } from '../system/trace-log'
import type { Job } from '../workcache/job'
import type { Output } from '../workcache/results'
import type { Roots } from '../workcache/roots'
import { SHELF_DIRS } from '../workcache/trim'
import { limitSharing, probesSystem, startRecording, watchAfterFailure, whyUnobserved } from './floor'
import { portableText, tieToHeldPaths } from './portability'
import { removeProbeLeftovers } from './probes'
import type { Materials, Turn, Workshop } from './product'
import { checkoutOutDir, dependencyVariables, outDirIn, scriptCommand } from './script-command'
import { BUILD_TOOL_VARIABLES, ScriptInputs } from './script-inputs'
import { directiveLines, namesPath, parseScriptOutput, type ScriptOutput } from './script-output'
import { recordTrace, type Observation } from './traced-inputs'
import type { ScriptUnit } from './unit'

/** What is stored beside a script's files. */
export interface ScriptRecord {
  /** Its directives, with roots taken out. */
  lines: string[]
  /** Stands for all that it left in `OUT_DIR`. */
  contents: string
  /** The shelf that its files belong on. Without one, they are in the checkout. */
  shelf?: string
  /** Why not all that it read is known, if that is so. */
  unobserved?: string
}

/** A script's process that has ended, well or not. */
interface Ended {
  exit: Exit
  lines: string[]
  output: ScriptOutput
  trace: Trace
  inputs: ScriptInputs
}

/** A shorter value, such as `1` or `on`, stands in most directives by chance. */
const SHORTEST_SECRET = 4

export class ScriptRun {
  private jobserver: ReturnType<Turn['start']> | undefined

  constructor(
    private readonly shop: Workshop,
    private readonly unit: ScriptUnit,
    private readonly materials: Materials,
    private readonly turn: Turn,
    private readonly roots: Roots,
    private readonly job: Job,
  ) {}

  async run(): Promise<ScriptRecord> {
    const { shop, unit, materials, job } = this
    const { checkoutState } = shop
    checkoutState.unbind(unit)
    const programInputs = materials.own?.outcome?.inputs ?? []
    if (programInputs.some(({ kind, name }) => kind === 'root' && name === 'root')) job.tie('root')
    const isBlind = typeof (await shop.tracer()) === 'string'
    const cached = (unit.pkg.local && isBlind) || checkoutState.runsHere(unit) ? undefined : await this.inCache()
    return cached ?? this.inCheckout()
  }

  private inCheckout(): Promise<ScriptRecord> {
    const { shop, unit, job } = this
    const { cache, observer, signal } = shop.session
    const outDir = checkoutOutDir(shop, unit)
    return withLock(join(cache.dir, 'locks', `out-${shortHash(outDir)}`), signal, async () => {
      shop.checkoutState.create()
      const ended = await this.execute(makeDir(outDir))
      // With files left from its last run, it may skip work, and with that the reads that the work would show.
      ended.trace.gap ??= "it needs Cargo's layout around `OUT_DIR`"
      const { unobserved } = await this.conclude(ended, outDir)
      shop.checkoutState.bind(unit, job)
      job.exists(outDir, true)
      const contents = [...walk(outDir)].map(({ name, stats }) => {
        const path = join(outDir, name)
        if (!stats.isFile()) return [name, targetOf(path)]
        job.file(path, true)
        return [name, observer.digest(path)]
      })
      return { lines: this.portable(ended.lines), contents: shortHash(contents), unobserved }
    })
  }

  /** Returns nothing if the script turns out to need the checkout. */
  private async inCache(): Promise<ScriptRecord | undefined> {
    const { shop, unit, roots, job } = this
    const { shelves } = shop.session.cache
    const trial = `${SHELF_DIRS.out}/${randomName()}`
    const dir = shelves.claim(trial)
    let shelf: string | undefined
    try {
      const ended = await this.execute(makeDir(outDirIn(dir, unit, unit.id)))
      if (looksAbove(ended.trace, dir, ended.output.outDir)) {
        shop.checkoutState.runHereFromNowOn(unit)
        return undefined
      }
      const { unobserved, gap, written } = await this.conclude(ended, dir)
      const outputs = await job.outputTree(dir)
      // What was not seen may have written the directory's path anywhere.
      const pinned = this.holdsOwnPath(dir, outputs, written) || (gap !== undefined && unit.pkg.local)
      if (pinned) job.tie('cache')
      if (gap !== undefined && probesSystem(ended.output, outputs, roots)) shop.checkoutState.bind(unit, job)
      // Named by its content, the directory is the same for every run, in any checkout, that writes the same files.
      const name = (shelf = pinned ? trial : `${SHELF_DIRS.out}/${shortHash(outputs)}`)
      const home = await shelves.exclusively(name, () => Promise.resolve(shelves.find(name) ?? shelves.seal(name, dir)))
      const lines = this.portable(ended.lines.map((line) => line.replaceAll(dir, () => home)))
      return { shelf, contents: shelf, lines, unobserved }
    } finally {
      if (shelf !== trial) shelves.drop(trial)
    }
  }

  private async execute(outDir: string): Promise<Ended> {
    const { shop, unit, materials, turn, roots, job } = this
    const command = scriptCommand(shop, unit, materials, outDir)
    const inputs = await ScriptInputs.open(shop, unit, roots, job)
    const recording = await startRecording(shop, job, 'script')
    const { env, descriptors } = (this.jobserver ??= turn.start(job.reason))
    const traced = { ...command, env: { ...command.env, ...env, ...recording.env } }
    const exit = await runProcess(shop.session, traced, { descriptors })
    const lines = directiveLines(exit.stdout)
    return { exit, lines, output: parseScriptOutput(lines, outDir), trace: recording.finish(), inputs }
  }

  /** Fails if the script did, and otherwise records all that it depends on. */
  private async conclude(ended: Ended, ownDir: string): Promise<Observation & { unobserved: string | undefined }> {
    const { shop, unit, materials, turn, roots, job } = this
    const { exit, lines, output, trace } = ended
    turn.stop(exit.code !== 0)
    const accounted = new Set(Object.keys({ ...unit.env, ...dependencyVariables(materials) }))
    const mayCompareDates = output.watchedPaths.length === 0 && output.watchedVariables.length === 0
    const observation = recordTrace({ shop, unit, roots, job, accounted, ownDir, mayCompareDates }, trace)
    if (exit.code !== 0 || output.errors.length > 0) {
      await watchAfterFailure(shop, unit, job)
      throw failure(unit, exit, output)
    }
    await ended.inputs.record(output, trace, observation)
    removeProbeLeftovers(output)
    const unobserved = whyUnobserved(observation, materials.own?.readsAllVariables ?? false)
    if (unobserved !== undefined) {
      limitSharing(shop, unit, job)
      for (const name of BUILD_TOOL_VARIABLES) job.env(name)
    }
    const said = lines.filter((line) => !/^cargo::?rerun-if-env-changed=/.test(line)).join('\n')
    const repeats = (name: string): boolean => {
      const value = accounted.has(name) ? '' : (shop.ambient[name] ?? shop.session.observer.env(name) ?? '')
      return value.length >= SHORTEST_SECRET && said.includes(value)
    }
    job.local ||= [...observation.variables, ...output.watchedVariables].some(repeats)
    // `PATH` counts by value once the script hands it on.
    if (repeats('PATH')) job.env('PATH')
    return { ...observation, unobserved }
  }

  /** Only a directive that takes a path is sure to mean one. Other text that holds a root is kept as it was printed. */
  private portable(lines: string[]): string[] {
    const { unit, roots, job } = this
    return lines.map((line) => {
      const text = namesPath(line) ? roots.encode(line) : portableText(line, roots, unit.pkg)
      for (const root of roots.mentionedIn(text)) job.tie(root)
      return text
    })
  }

  /** Ties the result to the roots that its files name. If they name their own directory, that must stay where it is. */
  private holdsOwnPath(dir: string, outputs: Output[], written: Set<string>): boolean {
    const { unit, roots, job } = this
    // C code whose debug info names another checkout would show a debugger the wrong sources. Fetched ones do not vary.
    const search = { suspects: Object.keys(roots.dirs), strict: unit.pkg.local ? ['root', 'package'] : [], other: dir }
    const held = [...outputs.map(({ name }) => join(dir, name)), ...written].map((path) => {
      const stats = lstatOf(path)
      const target = stats?.isSymbolicLink() ? targetOf(path) : ''
      if (isAbsolute(target)) job.tie('root')
      return stats?.isFile() ? tieToHeldPaths(job, roots, { path, size: stats.size }, search) : isWithin(target, dir)
    })
    return held.includes(true)
  }
}

/**
 * Whether a script used the directories above `OUT_DIR`, which in the cache hold nothing. The programs that it starts
 * there search upward for settings of their own, so only their writes count.
 */
function looksAbove({ paths }: Trace, top: string, outDir: string): boolean {
  return [...paths].some(([path, { events, actors }]) => {
    if (!isWithin(path, top) || isWithin(path, outDir)) return false
    if (isWithin(outDir, path)) return events.has('listed') && actors.has('ownCode')
    return actors.has('ownCode') || lstatOf(path) !== undefined
  })
}

function failure({ pkg }: ScriptUnit, exit: Exit, { errors }: ScriptOutput): TpkgError {
  const how = exit.code === 0 ? 'reported an error' : `failed with ${describeExit(exit)}`
  return new TpkgError('script-failed', `the script of \`${pkg.id}\` ${pkg.version} ${how}`, {
    details: [...errors, ...section('stdout', exit.stdout), ...section('stderr', exit.stderr)],
  })
}

function section(name: string, text: string): string[] {
  return text.trim() === '' ? [] : [`--- ${name}`, ...outputLines(text)]
}
