/** Runs rustc for one unit, unless the workcache has the result. */
// eslint-disable-next-line no-restricted-syntax -- It reads what rustc has just written.
import { readFileSync } from 'node:fs'
import { join, resolve } from 'node:path'
// eslint-disable-next-line no-restricted-syntax -- It reads what rustc has just written.
import { entriesOf, type Env } from '../system/facts'

import { sha256 } from '../system/hash'
import { once, remembered } from '../system/memo'
import type { Command } from '../system/process'
import type { Trace } from '../system/trace-log'
import type { NativeTool } from '../toolchain/native'
import { nativeCpu } from '../toolchain/platform'
import { requireTool } from '../toolchain/rustc'
import type { Declared, Input } from '../workcache/inputs'
import type { Job } from '../workcache/job'
import { filesOf, type FileOutput } from '../workcache/results'
import type { Roots } from '../workcache/roots'

import { runWork } from '../workcache/work'
import { COMPILER_VARIABLES, crateEnvironment, externArguments, keyedArguments } from './arguments'
import { libraryPathEnvironment, LINKER_VARIABLES, remapArguments, sourceArgument } from './arguments'
import { parseDepInfo } from './dep-info'
import { readsIgnoredFile } from './confidential'
import { applyFloor, discoverInputs } from './discover'
import { computedInputs, startRecording, watchAfterFailure, whyUnobserved } from './floor'
import { hasAssembledFiles, IncrementalState } from './incremental'
import { declaredVariables, portableText, rootsOf, tieToHeldPaths } from './portability'
import {
  anyConfidential,
  handoff,
  type Handoff,
  type Materials,
  type Product,
  type Turn,
  type Workshop,
} from './product'
import { fitted, RustcRun } from './rustc-run'
import { shadowTree } from './shadow'
import { recordTrace } from './traced-inputs'
import { isMacro, isRustLibrary, links, type CompileUnit } from './unit'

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
interface Said {
  messages: string[]
  stdout: string
  unobserved?: string
  readsAllVariables?: boolean
}

/** The symbol of `std::env::vars`, in either mangling. The linker keeps it only in a program that calls it. */
const ALL_VARIABLES_SYMBOL = '3std3env4vars'

/** `onMetadata` is called as soon as other libraries can start on this one. */
export function compile(
  shop: Workshop,
  unit: CompileUnit,
  materials: Materials,
  turn: Turn,
  onMetadata: (early: Handoff) => void,
): Promise<Product> {
  return new Compilation(shop, unit, materials, turn, onMetadata).product()
}

class Compilation {
  private readonly roots: Roots
  private readonly inherited: Handoff
  private readonly args: string[]
  private readonly env: Record<string, string>
  private readonly ambient: Env
  private readonly command: string[]
  private linker: NativeTool | undefined
  private readonly inputs: Promise<Input[]>
  private inputsFound: (inputs: Input[]) => void = () => undefined

  constructor(
    private readonly shop: Workshop,
    private readonly unit: CompileUnit,
    private readonly materials: Materials,
    private readonly turn: Turn,
    private readonly onMetadata: (early: Handoff) => void,
  ) {
    const { session, toolchain, wrapper } = shop
    this.roots = rootsOf(shop, unit)
    this.inputs = new Promise((resolve) => (this.inputsFound = resolve))
    this.inherited = handoff(unit, materials, { digests: [] })
    this.args = keyedArguments(unit, materials, this.inherited)
    this.env = crateEnvironment(unit, materials.own?.script)
    this.ambient = { ...shop.ambient, CARGO_PRIMARY_PACKAGE: unit.named ? '1' : undefined }
    const driver = unit.clippy && requireTool(session, toolchain, 'clippy-driver', 'run `rustup component add clippy`')
    this.command = [driver || wrapper, toolchain.rustc].filter((it) => it !== undefined)
  }

  async product(): Promise<Product> {
    const { shop, unit, materials, turn, roots } = this
    const { session, depsDir } = shop
    if (links(unit)) {
      const chosen = this.args.map((arg) => /^(?:-C\s*)?linker=(.*)/.exec(arg)?.[1]).findLast(Boolean)
      this.linker = await shop.tool('linker', [chosen ?? 'cc'])
    }
    const env = (name: string): string | undefined =>
      this.env[name] ?? (name in this.ambient ? this.ambient[name] : session.observer.env(name))
    const { force, slots, admit } = turn
    const computed = computedInputs(shop, unit, this.inherited.watched)
    const isConfidential = anyConfidential([this.inherited, this])
    const work = { declared: this.declared(), roots, env, computed, force, slots, admit, holdIn: depsDir }
    const sharing = { shared: true, isConfidential, systemValues: shop.systemValues }
    const running = runWork(session, { ...work, ...sharing }, (job) => this.run(job))
    running.then(
      ({ inputs }) => this.inputsFound(inputs),
      () => this.inputsFound([]),
    )
    const outcome = await running
    if (outcome.from !== 'run') for (const line of outcome.value.messages) turn.message(roots.decode(line))

    const outputs = filesOf(outcome)
    const metadata = outputs.find(({ name }) => name.endsWith('.rmeta'))
    if (metadata && isRustLibrary(unit)) this.announce(metadata, outcome.ready)
    const dynamic = isMacro(unit) || unit.crateTypes.includes('dylib')
    const preferred = [/\.rlib$/, ...(dynamic ? [/\.(so|dylib|dll)$/] : []), /\.rmeta$/]
    const importable = preferred.map((pattern) => outputs.find(({ name }) => pattern.test(name))).find(Boolean)
    const library = importable && join(depsDir, importable.name)
    return {
      ...handoff(unit, materials, {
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
    async () => this.unit.pkg.local && readsIgnoredFile(this.shop.session, this.roots, await this.inputs),
  )

  private announce({ digest, name }: FileOutput, ready?: Promise<void>): void {
    this.onMetadata(
      handoff(this.unit, this.materials, {
        digests: [digest],
        library: join(this.shop.depsDir, name),
        ready,
        isConfidential: this.isConfidential,
      }),
    )
  }

  private declared(): Declared {
    const { shop, unit, materials, roots, linker } = this
    const { session, toolchain } = shop
    const outside = [...COMPILER_VARIABLES, ...(linker ? LINKER_VARIABLES : [])].map((name) => [
      name,
      session.observer.env(name),
    ])
    const cpu = nativeCpu(session, this.args)
    const rewrites = Object.entries(unit.rewrites ?? {})
    const imports = materials.deps.flatMap(([{ name }, { digest }]) => (name ? [[`dependency ${name}`, digest]] : []))
    return {
      compiler: [toolchain.identity, ...this.command.slice(0, -1).map((path) => session.observer.digest(path))].join(),
      flags: [sourceArgument(unit), ...this.args].map((arg) =>
        /^(--(check-)?cfg|\w+=")/.test(arg) ? arg : roots.encode(arg),
      ),
      '(identity)': [unit.id, unit.pkg.label],
      tracing: String(shop.observing),
      ...(linker && { linker: linker.identity }),
      ...(cpu && { processor: cpu }),
      ...(materials.own && { 'script output': materials.own.digest }),
      ...Object.fromEntries(
        rewrites.map(([path, text]) => [`file ${roots.name(path).replace('@root/', '')}`, sha256(text)]),
      ),
      ...(Object.fromEntries(imports) as Declared),
      ...declaredVariables({ ...(Object.fromEntries(outside) as Env), ...unit.env }, roots),
    }
  }

  private async run(job: Job): Promise<Said> {
    const { shop, unit, turn } = this
    const { shelves, scratch } = shop.session.cache

    // A mirror is somewhere new each time, which rustc takes for a reason to start afresh.
    const state = unit.incremental && !unit.rewrites ? IncrementalState.open(shelves, unit) : undefined
    const canList = this.linker?.listsInputs && !scratch.dir.includes(',') && unit.platform.triple.includes('-linux-')
    const mirror = unit.rewrites && scratch.next()
    const places: Places = {
      mirror,
      state: state?.dir,
      out: state?.outDir ?? scratch.next(),
      anchor: mirror && unit.rewrites ? shadowTree(mirror, unit.pkg.anchor, unit.rewrites) : unit.pkg.anchor,
      linkerList: canList ? scratch.freePath() : undefined,
    }
    const stored = new Map<string, Promise<FileOutput>>()
    // rustc links the metadata into its incremental state, which must share nothing with the store.
    const store = (name: string): Promise<FileOutput> =>
      remembered(stored, name, () => job.output(name, join(places.out, name), state && name.endsWith('.rmeta')))
    const onArtifact = (name: string): void => {
      if (!name.endsWith('.rmeta') || unit.emit !== 'link' || !isRustLibrary(unit)) return
      store(name)
        .then((file) => this.announce(file))
        .catch(() => undefined)
    }

    const rustc = new RustcRun(shop, unit, turn)
    let keepState = true
    try {
      if (this.inherited.reachesMacro) shop.checkoutState.unbind(unit)
      const recording = await startRecording(shop, job, 'compiler')
      const exit = await rustc.run(this.commandIn(places, recording.env), job.reason, onArtifact)
      const trace = recording.finish()
      if (exit.code !== 0) {
        await watchAfterFailure(shop, unit, job)
        throw rustc.failure(exit, state?.reused ?? false)
      }
      const { assembledFiles, ...found } = await this.collect(job, places, trace, store)
      keepState = !assembledFiles
      return { messages: rustc.messages.map(({ line }) => this.portable(line, job)), stdout: exit.stdout, ...found }
    } finally {
      await Promise.allSettled(stored.values())
      state?.close(keepState && !rustc.broke)
    }
  }

  /** A message that seems to name the checkout may only be quoting the source, so it is not rewritten for another. */
  private portable(line: string, job: Job): string {
    const { roots, unit } = this
    const text = portableText(line, roots, unit.pkg)
    if (roots.only(['root', 'package']).encode(text) !== roots.only([]).encode(text)) job.tie('root')
    return text
  }

  private commandIn({ out, anchor, state, linkerList }: Places, tracing: Env): Command {
    const { shop, unit, materials } = this
    const args = [
      sourceArgument(unit, anchor),
      ...this.args,
      ...[`-Cmetadata=${unit.id}`, `-Cextra-filename=-${unit.id}`, '--out-dir', out],
      ...['--error-format=json', '--json=diagnostic-rendered-ansi,artifacts'],
      ...(state ? [`-Cincremental=${state}`] : []),
      ...(linkerList ? [`-Clink-arg=-Wl,--dependency-file=${linkerList}`] : []),
      ...externArguments(shop, materials),
      ...remapArguments(unit, materials, anchor),
    ]
    const paths = libraryPathEnvironment(shop, [shop.depsDir, ...this.inherited.runtimePaths])
    const [program = '', ...before] = this.command
    const env = { ...this.ambient, ...paths, ...this.env, ...tracing }
    return { program, args: [...before, ...fitted(args, shop.session.cache.scratch.freePath())], cwd: anchor, env }
  }

  /** Records what rustc read, and stores what it wrote. */
  private async collect(
    job: Job,
    places: Places,
    trace: Trace,
    store: (name: string) => Promise<FileOutput>,
  ): Promise<Pick<Said, 'unobserved' | 'readsAllVariables'> & { assembledFiles: boolean }> {
    const { shop, unit, roots, inherited, args } = this
    const { out, anchor, mirror } = places
    const names = entriesOf(out).flatMap(({ name, kind }) => (kind === 'file' ? [name] : []))
    const depFile = names.find((name) => name.endsWith('.d'))
    const storing = names.filter((name) => name !== depFile).map(store)
    const read = parseDepInfo(depFile ? readFileSync(join(out, depFile), 'utf8') : '')
    if (!depFile) job.unstable = true
    const files = read.files.map((path) =>
      path.startsWith(anchor) ? unit.pkg.anchor + path.slice(anchor.length) : path,
    )
    const accounted = new Set([...Object.keys(this.env), ...read.variables])
    const observation = recordTrace({ shop, unit, roots, job, accounted, mirror }, trace)
    const compiled = { shop, unit, inherited, roots, job, args, env: { ...this.ambient, ...this.env } }
    discoverInputs(compiled, { ...read, files }, places.linkerList, observation.gap)
    const unobserved = whyUnobserved(observation, inherited.readsAllVariables)
    const floored = unobserved !== undefined && applyFloor(compiled)

    // A path gets into an output through a macro, a script, a variable or the linker, and never as a source's name.
    const exposed = inherited.reachesMacro || links(unit) || read.variables.length > 0 || unit.script !== undefined
    const suspects = exposed ? ['root', 'package', ...(unit.script ? ['cache', 'build'] : [])] : []
    const other = isMacro(unit) || unit.kind === 'script' ? ALL_VARIABLES_SYMBOL : undefined
    const holding = (await Promise.all(storing)).filter(({ name, size }) =>
      tieToHeldPaths(job, roots, { path: join(out, name), size }, { suspects, other }),
    )
    const listed = new Set(files.map((path) => resolve(unit.pkg.anchor, path)))
    return {
      unobserved: floored ? unobserved : undefined,
      readsAllVariables: holding.length > 0 || undefined,
      assembledFiles: unit.emit !== 'metadata' && hasAssembledFiles(trace, unit.pkg.anchor, listed),
    }
  }
}
