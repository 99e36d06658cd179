/** One run of rustc for a unit whose result was not in the workcache: where it writes, and what is recorded of it. */
import { readFileSync } from 'node:fs'
import { isWithin } from '../../files/paths'
import { statOf, walk } from '../../files/status'
import { os } from '../../os'
import { fromSubpath, join } from '../../os/path'
import type { Exit } from '../../process/run'
import type { Trace } from '../../toolchain/trace-log'
import { isInDebugBundle, isPdb } from '../../unit/file-names'
import { isMacro, isProgram, isRustLibrary, links } from '../../unit/unit'
import type { Recorder } from '../../workcache/recorder'
import type { FileOutput } from '../../workcache/results'
import { allReady } from '../artifacts'
import { keepDenialsHere } from '../confine/act'
import { canExpandAgain } from '../edits/conditions'
import { keepLink } from '../edits/kept-link'
import { linkOwnDeps, OWN_DEPS } from '../edits/own-deps'
import { Seeding } from '../edits/seeding'
import { dependOnEmbeddedPaths, portableText } from '../inputs/portability'
import { recordTrace } from '../inputs/traced-paths'
import { coveredDirs, startRecording, watchAfterFailure, whyUnobserved } from '../inputs/unobserved'
import { mayListVariables, namesListing } from '../inputs/variable-listing'
import { keepCommand, LINK_INPUTS } from '../linking/kept-command'
import { hasUnlinkedForm } from '../linking/unlinked'
import { isInstrumentedByWrapper, requireNoRemappedCoverage } from '../source-paths/full-paths'
import { commandOf, placeArguments } from './command'
import { parseDepInfo } from './dep-info'
import { descriptiveInputs } from './descriptive-variables'
import { IncrementalState } from './incremental'
import { applyCargoRules, discoverInputs } from './inputs'
import { ManifestView } from './manifest-view'
import { mirrorTree } from './mirror'
import { Outputs } from './outputs'
import type { Prepared, RemoteRun } from './prepared'
import { RustcRun, withArgumentFile } from './process'
import type { CompileRecord } from './record'

/** The directories and files of one run. */
interface RunPaths {
  out: string
  /** Where rustc runs: the package's anchor, or its copy in a mirror. */
  anchor: string
  /** The top of the mirror or manifest view, if there is one. */
  mirror: string | undefined
  view: ManifestView | undefined
  state: IncrementalState | undefined
  linkerList: string | undefined
}

export class CompileRun {
  constructor(
    private readonly prepared: Prepared,
    private readonly onMetadata: (metadata: FileOutput) => void,
  ) {}

  async run(recorder: Recorder): Promise<CompileRecord> {
    const { build, unit } = this.prepared
    for (;;) {
      const record = await this.attempt(recorder, ManifestView.open(build, unit))
      if (record) return record
    }
  }

  /** Returns nothing if rustc failed for want of a `Cargo.toml`, and should run again with a manifest view. */
  private async attempt(recorder: Recorder, view: ManifestView | undefined): Promise<CompileRecord | undefined> {
    const { build, unit, jobSlot, sandbox, inherited, isCompilerItself } = this.prepared
    const mayNeedView = !view && unit.manifest !== undefined && !unit.rewrites && inherited.reachesMacro
    const { directories, scratch } = build.session.cache

    // A mirror has a new path each time, which would make rustc discard incremental state anyway.
    const state = unit.incremental && !unit.rewrites ? IncrementalState.open(directories, unit, sandbox) : undefined
    const seeding = state && new Seeding(this.prepared, state)
    const canList =
      this.prepared.linker?.listsInputs && !scratch.dir.includes(',') && unit.platform.triple.includes('-linux-')
    const mirror = unit.rewrites && scratch.next()
    const places: RunPaths = {
      mirror: mirror ?? view?.top,
      view,
      state,
      out: state?.takeOutDir(seeding?.donor) ?? scratch.next(),
      anchor: mirror && unit.rewrites ? mirrorTree(mirror, unit.pkg.anchor, unit.rewrites) : unit.pkg.anchor,
      linkerList: canList ? (state?.linkerList ?? scratch.freePath()) : undefined,
    }
    const outputs = new Outputs(this.prepared, recorder, places.out, state !== undefined, this.onMetadata)

    const rustc = new RustcRun(build, unit, jobSlot, sandbox, {
      holdsErrors: mayNeedView,
      endsWithRlib: isCompilerItself && isRustLibrary(unit),
    })
    try {
      const isSeeded = seeding?.donor !== undefined && (await seeding.copy())
      const saveLink = state && keepLink(this.prepared, state, places.out)
      // Crates that start on the new metadata must not find the code of an earlier build beside it.
      os.removeFile(join(build.depsDir, `lib${unit.crateName}-${unit.id}.rlib`))
      if (inherited.reachesMacro) build.checkoutState.unbind(unit)
      const remoteRun = await this.runRemotely(rustc, recorder, places)
      const keptCommand =
        !remoteRun && hasUnlinkedForm(this.prepared) ? keepCommand(this.prepared, places.out) : undefined
      const { exit, trace } = remoteRun ?? (await this.runHere(rustc, recorder, places, outputs))
      this.prepared.trace = trace
      if (unit.pkg.local) build.outDirs.requireUnchanged()
      view?.forget(trace)
      const acts = sandbox.acts(trace)
      keepDenialsHere(recorder, acts)
      if (exit.code !== 0) {
        if (mayNeedView && ManifestView.isMissed(build, unit, trace, rustc.messages)) return undefined
        await watchAfterFailure(build, unit, recorder)
        throw rustc.failure(exit, isSeeded || state?.earlier !== undefined, acts)
      }
      const found = await this.collect(recorder, places, trace, outputs)
      const messages = rustc.messages.map(({ line }) => this.portable(line, recorder))
      const record = { messages, stdout: exit.stdout, ...found, acts, isIncremental: state ? true : undefined }
      saveLink?.(recorder, record)
      this.prepared.link = keptCommand?.()
      return record
    } finally {
      await outputs.settled()
      seeding?.close(!rustc.broke)
    }
  }

  private async runRemotely(rustc: RustcRun, recorder: Recorder, places: RunPaths): Promise<RemoteRun | undefined> {
    const { remote, jobSlot } = this.prepared
    if (!remote || jobSlot.executor() !== 'remote') return undefined
    jobSlot.start(recorder.reason)
    const run = await remote.run(
      this.prepared,
      commandOf(this.prepared, places, placeArguments(places.out)),
      places.out,
    )
    if (typeof run !== 'string') rustc.takeRemote(run.exit)
    else await jobSlot.runHereInstead(run)
    return typeof run === 'string' ? undefined : run
  }

  private async runHere(
    rustc: RustcRun,
    recorder: Recorder,
    places: RunPaths,
    outputs: Outputs,
  ): Promise<{ exit: Exit; trace: Trace }> {
    const { build, unit, command: leading } = this.prepared
    const covered = [...coveredDirs(build), places.out, ...(places.state ? [places.state.dir] : [])]
    const { state, linkerList } = places
    const depsDir = state && linkOwnDeps(this.prepared, places.out)
    const command = commandOf(this.prepared, { ...places, depsDir }, placeArguments(places.out, state?.dir, linkerList))
    Object.assign(command.env, places.view?.env)
    const own = command.args.splice(leading.length - 1)
    const argumentFile = build.session.cache.scratch.freePath()
    command.args.push(...withArgumentFile(command.program, own, argumentFile))
    const recording = await startRecording(build, recorder, 'compiler', covered)
    const traced = { ...command, env: { ...command.env, ...recording.env } }
    const reads = [recording.library, argumentFile, places.mirror]
    const writes = [places.out, state && `${state.dir}/`, linkerList, recording.log]
    const running = rustc.run(traced, { reads, writes }, recorder.reason, (name) => outputs.announce(name))
    await running.catch(() => undefined)
    const trace = recording.finish()
    if (unit.emit !== 'metadata') places.state?.dropUnsafeCode(trace, places.anchor)
    return { exit: await running, trace }
  }

  /** Makes a message portable. If it contains the checkout's path, which may be quoted source, the result depends on that. */
  private portable(line: string, recorder: Recorder): string {
    const { roots, unit } = this.prepared
    const text = portableText(line, roots, unit.pkg)
    if (roots.only(['root', 'package']).encode(text) !== roots.only([]).encode(text)) recorder.dependOnPathOf('root')
    return text
  }

  private recordFullPaths(recorder: Recorder, outputs: string[]): void {
    const { build, unit, command, keepsFullPaths, dependencyOutputs, roots } = this.prepared
    requireNoRemappedCoverage(this.prepared, outputs)
    if (!keepsFullPaths) return
    for (const root of ['root', ...roots.mentionedIn(dependencyOutputs.own?.script?.outDir ?? '')])
      recorder.dependOnPathOf(root)
    // What the wrapper adds depends on settings that it reads unseen, so coverage tools count on `clean` to forget this.
    if (isInstrumentedByWrapper(build, unit, command)) build.checkoutState.bind(unit, recorder)
  }

  /** Records what rustc read, and stores what it wrote. */
  private async collect(
    recorder: Recorder,
    places: RunPaths,
    trace: Trace,
    outputs: Outputs,
  ): Promise<Pick<CompileRecord, 'unobserved' | 'readsAllVariables' | 'canExpandAgain'>> {
    const { build, unit, roots, inherited, args } = this.prepared
    const { out, anchor, mirror, view } = places
    const names = [...walk(out, (name) => name === OWN_DEPS || name === LINK_INPUTS)].flatMap(({ name, stats }) =>
      stats.isFile() && (!name.includes('/') || isInDebugBundle(name)) ? [name] : [],
    )
    const depFile = names.find((name) => name.endsWith('.d'))
    const made = names.filter((name) => name !== depFile && outputs.accepts(name))
    const storing = allReady(made.map((name) => outputs.store(name)))
    const read = parseDepInfo(depFile ? readFileSync(join(out, depFile), 'utf8') : '')
    if (!depFile) recorder.unstable = true
    const files = read.files.map((path) => {
      if (view && isWithin(path, view.top)) return fromSubpath(path.slice(view.top.length))
      return path.startsWith(anchor) ? unit.pkg.anchor + path.slice(anchor.length) : path
    })
    // The program may hold the view's path, which only this checkout has.
    if (view && read.variables.some((name) => name in view.env)) build.checkoutState.bind(unit, recorder)
    const accounted = new Set([...Object.keys({ ...this.prepared.env, ...view?.env }), ...read.variables])
    // A wrapper may choose its flags by a variable. One that starts rustc in a server, as sccache does, only caches.
    if (this.prepared.command.length > 1 && trace.gap === undefined) trace.variables.push(...trace.wrapperVariables)
    const observation = recordTrace({ build, unit, ownCode: 'macro', roots, recorder, accounted, mirror }, trace)
    const compiled = {
      build,
      unit,
      inherited,
      roots,
      recorder,
      args,
      env: { ...this.prepared.ambient, ...this.prepared.env },
    }
    const sources = discoverInputs(compiled, { ...read, files }, places.linkerList, observation.gap)
    const unobserved = whyUnobserved(observation, inherited.readsAllVariables)
    const seen = [...read.variables, ...trace.variables.map(({ name }) => name)]
    for (const name of descriptiveInputs(unit, seen, unobserved === undefined)) recorder.env(name)
    const byCargoRules = unobserved !== undefined && applyCargoRules(compiled)

    this.recordFullPaths(
      recorder,
      made.filter((name) => !name.endsWith('.rmeta')).map((name) => join(out, name)),
    )

    // An absolute path reaches an output only through a macro, a script, a variable or the linker. Source names are remapped.
    const exposed = inherited.reachesMacro || links(unit) || read.variables.length > 0 || unit.script !== undefined
    const suspects = exposed
      ? ['root', 'package', ...(unit.script || view ? ['cache', 'build'] : links(unit) ? ['build'] : [])]
      : []
    const products = made.filter((name) => !isInDebugBundle(name) && !isPdb(name)).map((name) => join(out, name))
    for (const name of made.filter(isPdb)) this.recordSourcesOfPdb(recorder, join(out, name))
    const above = unit.pkg.local && (inherited.reachesMacro || read.variables.length > 0)
    for (const path of products)
      dependOnEmbeddedPaths(recorder, roots, { path, size: statOf(path)?.size ?? 0 }, { suspects, above })
    const readsAllVariables = this.listsVariables(products, sources)
    await storing
    return {
      unobserved: byCargoRules ? unobserved : undefined,
      readsAllVariables: readsAllVariables || undefined,
      canExpandAgain:
        (unobserved === undefined && !mirror && canExpandAgain(trace, observation, read.variables)) || undefined,
    }
  }

  /**
   * A linker for Windows makes the paths of sources absolute, and a debugger would then show another checkout's. The directory
   * that it ran in, which it also notes, does no harm.
   */
  private recordSourcesOfPdb(recorder: Recorder, path: string): void {
    const { unit, roots } = this.prepared
    if (!unit.pkg.local || unit.kind === 'script' || isMacro(unit)) return
    const file = { path, size: statOf(path)?.size ?? 0 }
    if (dependOnEmbeddedPaths(recorder, roots, file, { suspects: [], other: `${unit.pkg.anchor}/` }))
      recorder.dependOnPathOf('root')
  }

  /** For a program that is no script, only its own sources are looked at. The rest waits until its pass is to be cached. */
  private listsVariables(products: string[], sources: () => string[]): boolean {
    const { build, unit } = this.prepared
    if (!build.observing || !links(unit)) return false
    if (!isMacro(unit) && unit.kind !== 'script') return isProgram(unit) && sources().some(namesListing)
    const isInSources = sources().some(namesListing)
    return products.some((path) => !path.endsWith('.rmeta') && mayListVariables(build, unit, path, isInSources))
  }
}
