/** One run of a script, with its `OUT_DIR` in the cache or in the checkout. */
import { outputLines, TpkgError, withFacts, withHint } from '../../base/errors'
import { isText, isTexts, optional, shaped } from '../../base/shapes'
import { shortHash } from '../../files/hash'
import { isWithin, replacePath, staysInside } from '../../files/paths'
import { lstatOf, targetOf, walk } from '../../files/status'
import { makeDir, randomName } from '../../files/write'
import { isAbsolute, join, relative } from '../../os/path'
import { describeExit, runProcess, type Exit } from '../../process/run'
import type { Trace } from '../../toolchain/trace-log'
import type { ScriptUnit } from '../../unit/unit'
import type { Recorder } from '../../workcache/recorder'
import { filesOf, type Output } from '../../workcache/results'
import type { Roots } from '../../workcache/roots'
import { CACHE_DIRS } from '../../workcache/settings'
import type { BuildContext, DependencyOutputs, JobserverAccess, JobSlot } from '../artifacts'
import { grantHint, keepDenialsHere, type Act } from '../confine/act'
import type { Sandbox } from '../confine/sandbox'
import { dependOnEmbeddedPaths, isForeign, namesPathAbove, portableText } from '../inputs/portability'
import { recordTrace, type Observation } from '../inputs/traced-paths'
import { isRepeatedIn } from '../inputs/traced-variables'
import { limitSharing, probesSystem, startRecording, watchAfterFailure, whyUnobserved } from '../inputs/unobserved'
import { scriptWarning } from '../report/diagnostics'
import { scriptRefusal } from '../report/script-refusals'
import { checkoutOutDir, dependencyVariables, outDirIn, scriptCommand, writesToCheckout } from './command'
import { beyondLimits, namesPath, parseScriptOutput, searchDir, type ScriptOutput } from './directives'
import { BUILD_TOOL_VARIABLES, ScriptInputs } from './inputs'
import { ScriptPrinting } from './printing'
import { removeProbeLeftovers } from './probes'

/** What is stored with a script's output files. */
export interface ScriptRecord {
  /** The script's directives, with the paths of roots encoded. */
  lines: string[]
  /** Identifies all that the script left in `OUT_DIR`. */
  contents: string
  /** The cache directory that holds the files. If absent, they are in the checkout. */
  cacheName?: string
  /** Set if they are only there, and were not stored. */
  isLasting?: true
  /** Why the tracer did not see all that the script read, if it did not. */
  unobserved?: string
  acts?: Act[]
}

export const isScriptRecord = shaped<ScriptRecord>({
  lines: isTexts,
  contents: isText,
  cacheName: optional((it): it is string => isText(it) && /^out\/[0-9a-f]{16}$/.test(it)),
  unobserved: optional(isText),
})

/** A script of the user's own that takes less than this is run again in each checkout, in case its trace missed something. */
const QUICK_MS = 1000

/** A script's process that has ended, successfully or not. */
interface Ended {
  program: string
  exit: Exit
  ms: number
  lines: string[]
  output: ScriptOutput
  trace: Trace
  inputs: ScriptInputs
}

export class ScriptRun {
  private jobserver: JobserverAccess | undefined

  constructor(
    private readonly build: BuildContext,
    private readonly unit: ScriptUnit,
    private readonly dependencyOutputs: DependencyOutputs,
    private readonly jobSlot: JobSlot,
    private readonly sandbox: Sandbox,
    private readonly roots: Roots,
    private readonly recorder: Recorder,
  ) {}

  async run(): Promise<ScriptRecord> {
    const { build, unit, dependencyOutputs, recorder } = this
    const { checkoutState } = build
    checkoutState.unbind(unit)
    const programInputs = dependencyOutputs.own?.outcome?.inputs ?? []
    if (programInputs.some(({ kind, name }) => kind === 'root' && name === 'root')) recorder.dependOnPathOf('root')
    const isBlind = typeof (await build.tracer()) === 'string'
    if ((unit.pkg.local && isBlind) || checkoutState.runsHere(unit)) return this.inLastingDir()
    return writesToCheckout(build, unit) ? this.inCheckout() : ((await this.inCache()) ?? this.inLastingDir())
  }

  /** Runs in an emptied directory of the checkout, and stores the files for other checkouts. */
  private inCheckout(): Promise<ScriptRecord> {
    const { build, unit, recorder } = this
    const outDir = checkoutOutDir(build, unit)
    return build.outDirs.change(outDir, async () => {
      build.checkoutState.create()
      const ended = await this.execute(build.outDirs.empty(outDir))
      const { unobserved, acts, written } = await this.conclude(ended, outDir)
      const outputs = await recorder.outputTree(outDir)
      if (this.embedsOwnPath(outDir, outputs, written)) recorder.dependOnPathOf('build')
      const contents = shortHash(outputs)
      for (const { name, digest } of filesOf({ outputs })) build.session.reader.wrote(join(outDir, name), digest)
      build.outDirs.record(outDir, contents)
      return { lines: this.portable(ended.lines), contents, unobserved, acts }
    })
  }

  /** Runs in a directory of the checkout that keeps its files from one run to the next, as under Cargo. */
  private inLastingDir(): Promise<ScriptRecord> {
    const { build, unit, recorder } = this
    const { reader } = build.session
    const outDir = checkoutOutDir(build, unit)
    return build.outDirs.change(outDir, async () => {
      build.checkoutState.create()
      // A confined script must not find what a run with more rights has left.
      const ended = await this.execute(build.outDirs[this.sandbox.rights ? 'empty' : 'disown'](outDir), outDir, true)
      // With files left from its last run, the script may skip work, so its trace may lack reads.
      ended.trace.gap ??= "it needs Cargo's layout around `OUT_DIR`"
      const { unobserved, acts } = await this.conclude(ended, outDir)
      build.checkoutState.bind(unit, recorder)
      recorder.path('fileType', outDir, true)
      const contents = [...walk(outDir)].map(({ name, stats }) => {
        const path = join(outDir, name)
        if (!stats.isFile()) return [name, targetOf(path)]
        recorder.content(path, true)
        return [name, reader.digest(path)]
      })
      return { lines: this.portable(ended.lines), contents: shortHash(contents), unobserved, acts, isLasting: true }
    })
  }

  /** Returns nothing if the script turns out to need the checkout. */
  private async inCache(): Promise<ScriptRecord | undefined> {
    const { build, unit, roots, recorder } = this
    const { directories } = build.session.cache
    const trial = `${CACHE_DIRS.out}/${randomName()}`
    const dir = directories.claim(trial)
    let cacheName: string | undefined
    try {
      const ended = await this.execute(makeDir(outDirIn(dir, build, unit)), dir)
      if (looksAbove(ended.trace, dir, ended.output.outDir)) {
        build.checkoutState.runHereFromNowOn(unit)
        return undefined
      }
      const { unobserved, acts, gap, written } = await this.conclude(ended, dir)
      const outputs = await recorder.outputTree(dir)
      // An unobserved local script may have written this directory's path anywhere, so the directory must not move.
      const pinned =
        this.embedsOwnPath(dir, outputs, written) || recorder.lacksOutputs || (gap !== undefined && unit.pkg.local)
      if (pinned) recorder.dependOnPathOf('cache')
      if (gap !== undefined && probesSystem(ended.output, outputs, roots)) build.checkoutState.bind(unit, recorder)
      // Named by its content, the directory is the same for every run, in any checkout, that writes the same files.
      const name = (cacheName = pinned ? trial : `${CACHE_DIRS.out}/${shortHash(outputs)}`)
      const home = await directories.exclusively(name, () =>
        Promise.resolve(directories.find(name) ?? directories.seal(name, dir)),
      )
      const lines = this.portable(ended.lines.map((line) => replacePath(line, dir, home)))
      return { cacheName, contents: cacheName, lines, unobserved, acts }
    } finally {
      if (cacheName !== trial) directories.drop(trial)
    }
  }

  private async execute(outDir: string, ownDir = outDir, isLasting = false): Promise<Ended> {
    const { build, unit, dependencyOutputs, jobSlot, roots, recorder } = this
    const command = scriptCommand(build, unit, dependencyOutputs, outDir)
    const inputs = await ScriptInputs.open(build, unit, roots, recorder, isLasting)
    const recording = await startRecording(build, recorder, { program: command.program })
    const { env, descriptors } = (this.jobserver ??= jobSlot.start(recorder.reason))
    const traced = { ...command, env: { ...command.env, ...env, ...recording.env } }
    const startedAt = Date.now()
    const printed = new ScriptPrinting(unit)
    const reads = [recording.library, isLasting ? build.checkoutState.tree.dir : undefined]
    const ending = await this.sandbox.run(traced, { reads, writes: [ownDir, recording.log] }, (it) =>
      runProcess(build.session, it, { descriptors, ...printed.listeners }),
    )
    const ms = Date.now() - startedAt
    if (unit.pkg.local) build.outDirs.requireUnchanged()
    const { lines, ...excerpts } = printed.finish()
    const exit = { ...ending, ...excerpts }
    return {
      program: command.program,
      exit,
      ms,
      lines,
      output: parseScriptOutput(lines, outDir),
      trace: recording.finish(),
      inputs,
    }
  }

  /** Fails if the script did, and otherwise records all that it depends on. */
  private async conclude(
    ended: Ended,
    ownDir: string,
  ): Promise<Observation & Pick<ScriptRecord, 'unobserved' | 'acts'>> {
    const { build, unit, dependencyOutputs, jobSlot, roots, recorder } = this
    const { exit, lines, output, trace } = ended
    jobSlot.stop(exit.code !== 0)
    const accounted = new Set(Object.keys({ ...unit.env, ...dependencyVariables(dependencyOutputs) }))
    const observation = recordTrace({ build, unit, ownCode: 'script', roots, recorder, accounted, ownDir }, trace)
    const acts = this.sandbox.acts(trace, output.watchedVariables)
    keepDenialsHere(recorder, acts)
    if (exit.code !== 0 || output.errors.length > 0) {
      await watchAfterFailure(build, unit, recorder)
      for (const text of output.warnings) jobSlot.message(scriptWarning(unit, text))
      throw withHint(failure(unit, ended), grantHint(this.sandbox.report(acts)))
    }
    const unobserved = whyUnobserved(observation, dependencyOutputs.own?.readsAllVariables ?? false)
    await ended.inputs.record(output, trace, observation, unobserved !== undefined)
    removeProbeLeftovers(output)
    if (unobserved !== undefined) {
      limitSharing(build, unit, recorder)
      for (const name of BUILD_TOOL_VARIABLES) recorder.env(name)
      // To Cargo that is a failure, after which the script runs again whatever it watches.
      if (unit.limits && beyondLimits(lines, output, unit.limits).length > 0) recorder.unstable = true
    } else if (unit.pkg.local && ended.ms < QUICK_MS) build.checkoutState.bindQuickScript(unit, recorder)
    const directives = lines.filter((line) => !/^cargo::?rerun-if-env-changed=/.test(line)).join('\n')
    const repeats = (name: string): boolean =>
      !accounted.has(name) && isRepeatedIn(directives, build.ambient[name] ?? this.sandbox.inherited(name))
    recorder.machineOnly ||= [...observation.variables, ...output.watchedVariables].some(repeats)
    const isOutside = (path: string): boolean => isForeign(roots, searchDir(path))
    if (unit.pkg.local && (namesPathAbove(directives, roots) || output.searchPaths.some(isOutside)))
      recorder.dependOnPathOf('root')
    // If the script repeats `PATH` in a directive, the whole value becomes an input.
    if (repeats('PATH')) recorder.env('PATH')
    return { ...observation, unobserved, acts }
  }

  /** Encodes the roots in directives that take a path. A root in any other text stays, and the result then depends on its path. */
  private portable(lines: string[]): string[] {
    const { unit, roots, recorder } = this
    return lines.map((line) => {
      const text = namesPath(line) ? roots.encode(line) : portableText(line, roots, unit.pkg)
      for (const root of roots.mentionedIn(text)) recorder.dependOnPathOf(root)
      return text
    })
  }

  /** Makes the result depend on the roots whose paths its files hold. Returns whether any holds the path of `dir` itself. */
  private embedsOwnPath(dir: string, outputs: Output[], written: Set<string>): boolean {
    const { unit, roots, recorder } = this
    // Debug info counts for a local package: C code that names another checkout would show a debugger the wrong sources.
    const { local } = unit.pkg
    const search = {
      suspects: Object.keys(roots.dirs),
      strict: local ? ['root', 'package'] : [],
      above: local,
      other: dir,
    }
    const embedded = [...outputs.map(({ name }) => join(dir, name)), ...written].map((path) => {
      const stats = lstatOf(path)
      const target = stats?.isSymbolicLink() ? targetOf(path) : ''
      if (target !== '' && !(isWithin(path, dir) && staysInside(relative(dir, path), target)))
        for (const root of isAbsolute(target) || !local ? ['root'] : ['root', 'build']) recorder.dependOnPathOf(root)
      return stats?.isFile()
        ? dependOnEmbeddedPaths(recorder, roots, { path, size: stats.size }, search)
        : isWithin(target, dir)
    })
    return embedded.includes(true)
  }
}

/**
 * Whether a script used the directories above `OUT_DIR`, which in the cache hold nothing. The programs that it starts
 * there search upward for settings of their own, so only their writes count.
 */
function looksAbove({ paths }: Trace, top: string, outDir: string): boolean {
  return [...paths].some(([path, { events, actors }]) => {
    if (!isWithin(path, top) || isWithin(path, outDir)) return false
    if (isWithin(outDir, path)) return events.has('listing') && actors.has('ownCode')
    return actors.has('ownCode') || lstatOf(path) !== undefined
  })
}

function failure(unit: ScriptUnit, { program, exit, lines, output: { errors } }: Ended): TpkgError {
  const { pkg } = unit
  const how = exit.code === 0 ? 'reported an error' : `failed with ${describeExit(exit)}`
  const error = new TpkgError('script-failed', `the script of \`${pkg.id}\` ${pkg.version} ${how}`, {
    details: [...errors, ...section('stdout', exit.stdout), ...section('stderr', exit.stderr)],
  })
  const refusal = exit.code === 0 ? scriptRefusal(unit, lines) : undefined
  return withFacts(error, { failedScript: { ...exit, command: [program], errors }, scriptRefusal: refusal })
}

function section(name: string, text: string): string[] {
  return text.trim() === '' ? [] : [`--- ${name}`, ...outputLines(text)]
}
