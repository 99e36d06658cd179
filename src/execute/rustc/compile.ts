/** Runs rustc for one unit, unless the workcache has the result. */
// eslint-disable-next-line no-restricted-syntax -- It reads what rustc has just written.
import { readFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
// eslint-disable-next-line no-restricted-syntax -- It reads what rustc has just written.
import { entriesOf, type Env } from '../../system/facts'
import { sha256 } from '../../system/hash'
import { once, remembered } from '../../system/memo'
import type { Command } from '../../system/process'
import { isText, isTexts, optional, shaped } from '../../system/shapes'
import type { Trace } from '../../system/trace-log'
import type { NativeTool } from '../../toolchain/native'
import { nativeCpu } from '../../toolchain/platform'
import { requireTool } from '../../toolchain/rustc'
import { isMacro, isRustLibrary, links, type CompileUnit } from '../../unit/unit'
import type { Declared, Input } from '../../workcache/inputs'
import type { Recorder } from '../../workcache/recorder'
import { filesOf, type FileOutput } from '../../workcache/results'
import type { Roots } from '../../workcache/roots'
import { runWork } from '../../workcache/work'
import {
  anyConfidential,
  artifactsOf,
  type Artifacts,
  type BuildContext,
  type DependencyOutputs,
  type JobSlot,
  type UnitResult,
} from '../artifacts'
import { readsIgnoredFile } from '../inputs/confidential'
import { declaredVariables, dependOnEmbeddedPaths, portableText, rootsOf } from '../inputs/portability'
import { recordTrace } from '../inputs/traced-paths'
import { computedInputs, startRecording, watchAfterFailure, whyUnobserved } from '../inputs/unobserved'
import {
  COMPILER_VARIABLES,
  crateEnvironment,
  externArguments,
  keyedArguments,
  libraryPathEnvironment,
  LINKER_VARIABLES,
  remapArguments,
  sourceArgument,
} from './arguments'
import { parseDepInfo } from './dep-info'
import { hasAssembledFiles, IncrementalState } from './incremental'
import { applyCargoRules, discoverInputs } from './inputs'
import { mirrorTree } from './mirror'
import { RustcRun, withArgumentFile } from './process'

/** The directories and files of one run. */
interface Places {
  out: string
  /** Where rustc runs: the package's anchor, or the mirror of that. */
  anchor: string
  /** The top of that mirror, if there is one. */
  mirror: string | undefined
  state: string | undefined
  linkerList: string | undefined
}

/** What is stored beside the files. */
interface CompileRecord {
  messages: string[]
  stdout: string
  unobserved?: string
  readsAllVariables?: boolean
}

const isCompileRecord = shaped<CompileRecord>({ messages: isTexts, stdout: isText, unobserved: optional(isText) })

/** The symbol of `std::env::vars`, in either mangling. The linker keeps it only in a program that calls it. */
const ALL_VARIABLES_SYMBOL = '3std3env4vars'

/** `onMetadata` is called as soon as other libraries can start on this one. */
export function compile(
  build: BuildContext,
  unit: CompileUnit,
  dependencyOutputs: DependencyOutputs,
  jobSlot: JobSlot,
  onMetadata: (early: Artifacts) => void,
): Promise<UnitResult> {
  return new Compilation(build, unit, dependencyOutputs, jobSlot, onMetadata).result()
}

class Compilation {
  private readonly roots: Roots
  private readonly inherited: Artifacts
  private readonly args: string[]
  private readonly env: Record<string, string>
  private readonly ambient: Env
  private readonly command: string[]
  private linker: NativeTool | undefined
  private readonly inputs: Promise<Input[]>
  private inputsFound: (inputs: Input[]) => void = () => undefined

  constructor(
    private readonly build: BuildContext,
    private readonly unit: CompileUnit,
    private readonly dependencyOutputs: DependencyOutputs,
    private readonly jobSlot: JobSlot,
    private readonly onMetadata: (early: Artifacts) => void,
  ) {
    const { session, toolchain, wrapper } = build
    this.roots = rootsOf(build, unit)
    this.inputs = new Promise((resolve) => (this.inputsFound = resolve))
    this.inherited = artifactsOf(unit, dependencyOutputs, { digests: [] })
    this.args = keyedArguments(unit, dependencyOutputs, this.inherited)
    this.env = crateEnvironment(unit, dependencyOutputs.own?.script)
    this.ambient = { ...build.ambient, CARGO_PRIMARY_PACKAGE: unit.named ? '1' : undefined }
    if (unit.clippy) this.ambient.CLIPPY_ARGS = unit.clippy.map((arg) => `${arg}__CLIPPY_HACKERY__`).join('')
    const driver = unit.clippy && requireTool(session, toolchain, 'clippy-driver', 'run `rustup component add clippy`')
    this.command = [wrapper, driver ?? (unit.pkg.member ? build.workspaceWrapper : undefined), toolchain.rustc].filter(
      (it) => it !== undefined,
    )
  }

  async result(): Promise<UnitResult> {
    const { build, unit, dependencyOutputs, jobSlot, roots } = this
    const { session, depsDir } = build
    if (links(unit)) {
      const chosen = this.args.map((arg) => /^(?:-C\s*)?linker=(.*)/.exec(arg)?.[1]).findLast(Boolean)
      this.linker = await build.tool('linker', [chosen ?? 'cc'])
    }
    const env = (name: string): string | undefined =>
      this.env[name] ?? (name in this.ambient ? this.ambient[name] : session.observer.env(name))
    const { force, historyKeys, admit } = jobSlot
    const computed = computedInputs(build, unit, this.inherited.watched)
    const isConfidential = anyConfidential([this.inherited, this])
    const work = { declared: this.declared(), roots, env, computed, force, historyKeys, admit, linkDir: depsDir }
    const sharing = { shared: true, isValue: isCompileRecord, isConfidential, systemValues: build.systemValues }
    const running = runWork(session, { ...work, ...sharing }, (recorder) => this.run(recorder))
    running.then(
      ({ inputs }) => this.inputsFound(inputs),
      () => this.inputsFound([]),
    )
    const outcome = await running
    if (outcome.from !== 'run') for (const line of outcome.value.messages) jobSlot.message(roots.decode(line))

    const outputs = filesOf(outcome)
    const metadata = outputs.find(({ name }) => name.endsWith('.rmeta'))
    if (metadata && isRustLibrary(unit)) this.announce(metadata, outcome.ready)
    const dynamic = isMacro(unit) || unit.crateTypes.includes('dylib')
    const preferred = [/\.rlib$/, ...(dynamic ? [/\.(so|dylib|dll)$/] : []), /\.rmeta$/]
    const importable = preferred.map((pattern) => outputs.find(({ name }) => pattern.test(name))).find(Boolean)
    const library = importable && join(depsDir, importable.name)
    return {
      ...artifactsOf(unit, dependencyOutputs, {
        digests: outputs.map(({ digest }) => digest),
        library,
        ready: outcome.ready,
        readsAllVariables: outcome.value.readsAllVariables,
        isConfidential: this.isConfidential,
      }),
      unobserved: outcome.value.unobserved,
      outcome,
      files: outputs.map((file) => ({
        file,
        path: join(depsDir, file.name),
        trusted: outcome.from === 'run' || outcome.from === 'remote',
      })),
      stdout: outcome.value.stdout,
    }
  }

  /** A library is announced before its inputs are known, so this waits for them. */
  readonly isConfidential = once(
    async () => this.unit.pkg.local && readsIgnoredFile(this.build.session, this.roots, await this.inputs),
  )

  private announce({ digest, name }: FileOutput, ready?: Promise<void>): void {
    this.onMetadata(
      artifactsOf(this.unit, this.dependencyOutputs, {
        digests: [digest],
        library: join(this.build.depsDir, name),
        ready,
        isConfidential: this.isConfidential,
      }),
    )
  }

  private declared(): Declared {
    const { build, unit, dependencyOutputs, roots, linker } = this
    const { session, toolchain } = build
    const outside = [...COMPILER_VARIABLES, ...(linker ? LINKER_VARIABLES : [])].map((name) => [
      name,
      session.observer.env(name),
    ])
    const cpu = nativeCpu(session, this.args)
    const rewrites = Object.entries(unit.rewrites ?? {})
    const imports = dependencyOutputs.deps.flatMap(([{ name }, { digest }]) =>
      name ? [[`dependency ${name}`, digest]] : [],
    )
    return {
      compiler: [toolchain.identity, ...this.command.slice(0, -1).map((path) => session.observer.digest(path))].join(),
      flags: [sourceArgument(unit), ...this.args].map((arg) =>
        /^(--(check-)?cfg|\w+=")/.test(arg) ? arg : roots.encode(arg),
      ),
      '(identity)': [unit.id, unit.pkg.label, unit.script ? build.sourceLinks : ''],
      tracing: String(build.observing),
      linker: linker?.identity,
      processor: cpu,
      'script output': dependencyOutputs.own?.digest,
      ...Object.fromEntries(
        rewrites.map(([path, text]) => [`file ${roots.name(path).replace('@root/', '')}`, sha256(text)]),
      ),
      ...(Object.fromEntries(imports) as Declared),
      ...declaredVariables({ ...(Object.fromEntries(outside) as Env), ...unit.env }, roots),
    }
  }

  private async run(recorder: Recorder): Promise<CompileRecord> {
    const { build, unit, jobSlot } = this
    const { directories, scratch } = build.session.cache

    // A mirror is somewhere new each time, which rustc takes for a reason to start afresh.
    const state = unit.incremental && !unit.rewrites ? IncrementalState.open(directories, unit) : undefined
    const canList = this.linker?.listsInputs && !scratch.dir.includes(',') && unit.platform.triple.includes('-linux-')
    const mirror = unit.rewrites && scratch.next()
    const places: Places = {
      mirror,
      state: state?.dir,
      out: state?.outDir ?? scratch.next(),
      anchor: mirror && unit.rewrites ? mirrorTree(mirror, unit.pkg.anchor, unit.rewrites) : unit.pkg.anchor,
      linkerList: canList ? scratch.freePath() : undefined,
    }
    const stored = new Map<string, Promise<FileOutput>>()
    // rustc links the metadata into its incremental state, which must share nothing with the store.
    const store = (name: string): Promise<FileOutput> =>
      remembered(stored, name, () => recorder.output(name, join(places.out, name), state && name.endsWith('.rmeta')))
    const onArtifact = (name: string): void => {
      if (!name.endsWith('.rmeta') || unit.emit !== 'link' || !isRustLibrary(unit)) return
      store(name)
        .then((file) => this.announce(file))
        .catch(() => undefined)
    }

    const rustc = new RustcRun(build, unit, jobSlot)
    let keepState = true
    try {
      if (this.inherited.reachesMacro) build.checkoutState.unbind(unit)
      const recording = await startRecording(build, recorder, 'compiler')
      const exit = await rustc.run(this.commandIn(places, recording.env), recorder.reason, onArtifact)
      const trace = recording.finish()
      if (exit.code !== 0) {
        await watchAfterFailure(build, unit, recorder)
        throw rustc.failure(exit, state?.reused ?? false)
      }
      const { assembledFiles, ...found } = await this.collect(recorder, places, trace, store)
      keepState = !assembledFiles
      return {
        messages: rustc.messages.map(({ line }) => this.portable(line, recorder)),
        stdout: exit.stdout,
        ...found,
      }
    } finally {
      await Promise.allSettled(stored.values())
      state?.close(keepState && !rustc.broke)
    }
  }

  /** A message that seems to name the checkout may only be quoting the source, so it is not rewritten for another. */
  private portable(line: string, recorder: Recorder): string {
    const { roots, unit } = this
    const text = portableText(line, roots, unit.pkg)
    if (roots.only(['root', 'package']).encode(text) !== roots.only([]).encode(text)) recorder.dependOnPathOf('root')
    return text
  }

  private commandIn({ out, anchor, state, linkerList }: Places, tracing: Env): Command {
    const { build, unit, dependencyOutputs } = this
    const args = [
      sourceArgument(unit, anchor),
      // These come first, so that the user's own remapping wins.
      ...remapArguments(build, unit, dependencyOutputs, anchor),
      ...this.args,
      ...[`-Cmetadata=${unit.id}`, `-Cextra-filename=-${unit.id}`, '--out-dir', out],
      ...['--error-format=json', '--json=diagnostic-rendered-ansi,artifacts'],
      ...(state ? [`-Cincremental=${state}`] : []),
      ...(linkerList ? [`-Clink-arg=-Wl,--dependency-file=${linkerList}`] : []),
      ...externArguments(build, dependencyOutputs),
    ]
    const paths = libraryPathEnvironment(build, [build.depsDir, ...this.inherited.runtimePaths])
    const [program = '', ...before] = this.command
    const env = { ...this.ambient, ...paths, ...this.env, ...tracing }
    return {
      program,
      args: [...before, ...withArgumentFile(args, build.session.cache.scratch.freePath())],
      cwd: anchor,
      env,
    }
  }

  /** Records what rustc read, and stores what it wrote. */
  private async collect(
    recorder: Recorder,
    places: Places,
    trace: Trace,
    store: (name: string) => Promise<FileOutput>,
  ): Promise<Pick<CompileRecord, 'unobserved' | 'readsAllVariables'> & { assembledFiles: boolean }> {
    const { build, unit, roots, inherited, args } = this
    const { out, anchor, mirror } = places
    const names = entriesOf(out).flatMap(({ name, kind }) => (kind === 'file' ? [name] : []))
    const depFile = names.find((name) => name.endsWith('.d'))
    const storing = names.filter((name) => name !== depFile).map(store)
    const read = parseDepInfo(depFile ? readFileSync(join(out, depFile), 'utf8') : '')
    if (!depFile) recorder.unstable = true
    const files = read.files.map((path) =>
      path.startsWith(anchor) ? unit.pkg.anchor + path.slice(anchor.length) : path,
    )
    const accounted = new Set([...Object.keys(this.env), ...read.variables])
    const observation = recordTrace({ build, unit, roots, recorder, accounted, mirror }, trace)
    const compiled = { build, unit, inherited, roots, recorder, args, env: { ...this.ambient, ...this.env } }
    discoverInputs(compiled, { ...read, files }, places.linkerList, observation.gap)
    const unobserved = whyUnobserved(observation, inherited.readsAllVariables)
    const byCargoRules = unobserved !== undefined && applyCargoRules(compiled)

    // A path gets into an output through a macro, a script, a variable or the linker, and never as a source's name.
    const exposed = inherited.reachesMacro || links(unit) || read.variables.length > 0 || unit.script !== undefined
    const suspects = exposed ? ['root', 'package', ...(unit.script ? ['cache', 'build'] : [])] : []
    const other = isMacro(unit) || unit.kind === 'script' ? ALL_VARIABLES_SYMBOL : undefined
    const embedding = (await Promise.all(storing)).filter(({ name, size }) =>
      dependOnEmbeddedPaths(recorder, roots, { path: join(out, name), size }, { suspects, other }),
    )
    const listed = new Set(files.map((path) => resolve(unit.pkg.anchor, path)))
    return {
      unobserved: byCargoRules ? unobserved : undefined,
      readsAllVariables: embedding.length > 0 || undefined,
      assembledFiles: unit.emit !== 'metadata' && hasAssembledFiles(trace, unit.pkg.anchor, listed),
    }
  }
}
