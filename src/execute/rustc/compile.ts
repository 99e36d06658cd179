/** Runs rustc for one unit, unless the workcache has the result. */
import { rmSync } from 'node:fs'
import { TpkgError } from '../../base/errors'
import { once } from '../../base/memo'
import { quoted } from '../../base/text'
import { sha256 } from '../../files/hash'
import type { Env } from '../../os/operating-system'
import { join } from '../../os/path'
import type { NativeTool } from '../../toolchain/native'
import { nativeCpu } from '../../toolchain/platform'
import { requireTool } from '../../toolchain/rustc'
import type { Trace } from '../../toolchain/trace-log'
import { isSharedLibrary, linksWithoutHash } from '../../unit/file-names'
import { isMacro, isRustLibrary, links, type CompileUnit, type Unit } from '../../unit/unit'
import { actionKey, type ActionKey, type Declared, type DiscoveredInput, type World } from '../../workcache/inputs'
import type { Recorder } from '../../workcache/recorder'
import { filesOf, type FileOutput } from '../../workcache/results'
import type { Roots } from '../../workcache/roots'
import { findWork, runWork, worldOf, type Outcome, type Work } from '../../workcache/work'
import {
  anyConfidential,
  artifactsOf,
  type Artifacts,
  type BuildContext,
  type DependencyOutputs,
  type JobSlot,
  type UnitResult,
} from '../artifacts'
import type { Sandbox } from '../confine/sandbox'
import { readsIgnoredFile } from '../inputs/confidential'
import { declaredVariables, rootsOf } from '../inputs/portability'
import { computedInputs } from '../inputs/unobserved'
import { hasUnlinkedForm, linkIfUnlinked, storeUnlinked } from '../linking/unlinked'
import { historyKeysOf } from '../schedule/turn'
import { isCompilerItself, needsFullPaths } from '../source-paths/full-paths'
import {
  crateEnvironment,
  isCfgArgument,
  keyedArguments,
  linkerIn,
  reportArguments,
  sourceArgument,
  toolVariables,
} from './arguments'
import { CompileRun } from './compile-run'
import { withoutDescriptive } from './descriptive-variables'
import type { KeptCommand, RemoteExecutor } from './prepared'
import { isCompileRecord, type CompileRecord } from './record'

export interface CompileRequest {
  build: BuildContext
  unit: CompileUnit
  dependencyOutputs: DependencyOutputs
  jobSlot: JobSlot
  /** Is called as soon as other libraries can start on this one. */
  announce: (early: Artifacts) => void
  remote: RemoteExecutor | undefined
  /** Gets the early copies of outputs that `Outputs.copyAhead` makes, by name. */
  copies: Map<string, string>
}

/** What the scheduler has its compiles carried out by. */
export interface Compiler {
  compile(request: CompileRequest): Promise<UnitResult>
  /** Is told of each unit that is taken over from the last build, and so is not compiled. */
  tookOver(unit: Unit, result: UnitResult): void
}

export const PLAIN_COMPILER: Compiler = {
  compile: (request) => new Compilation(request).result(),
  tookOver: () => undefined,
}

/** Removes the early copies that were never placed. */
export function dropCopies({ copies }: Pick<CompileRequest, 'copies'>): void {
  for (const copy of copies.values()) rmSync(copy, { force: true })
  copies.clear()
}

export function metadataOnly(result: UnitResult): UnitResult {
  return { ...result, files: result.files.filter(({ path }) => path.endsWith('.rmeta')) }
}

export class Compilation {
  readonly build: BuildContext
  readonly unit: CompileUnit
  readonly dependencyOutputs: DependencyOutputs
  readonly jobSlot: JobSlot
  readonly remote: RemoteExecutor | undefined
  readonly sandbox: Sandbox
  readonly roots: Roots
  readonly inherited: Artifacts
  readonly args: string[]
  readonly env: Record<string, string>
  readonly ambient: Env
  readonly command: string[]
  readonly isCompilerItself: boolean
  readonly keepsFullPaths: boolean
  linker: NativeTool | undefined
  trace: Trace | undefined
  link: KeptCommand | undefined
  readonly copies: Map<string, string>
  private readonly inputs: Promise<DiscoveredInput[]>
  private inputsFound: (inputs: DiscoveredInput[]) => void = () => undefined

  constructor(private readonly request: CompileRequest) {
    const { build, unit, dependencyOutputs } = request
    this.build = build
    this.unit = unit
    this.dependencyOutputs = dependencyOutputs
    this.jobSlot = request.jobSlot
    this.sandbox = build.sandboxOf(unit, dependencyOutputs)
    // An engine's workers enforce no permissions.
    this.remote = this.sandbox.rights ? undefined : request.remote
    this.copies = request.copies
    const { session, toolchain, wrapper } = build
    this.roots = rootsOf(build, unit)
    this.inputs = new Promise((resolve) => (this.inputsFound = resolve))
    this.inherited = artifactsOf(unit, dependencyOutputs, { digests: [] })
    this.args = [...keyedArguments(unit, dependencyOutputs, this.inherited), ...reportArguments(unit)]
    this.env = crateEnvironment(unit, dependencyOutputs.own?.script)
    this.ambient = { ...build.ambient, CARGO_PRIMARY_PACKAGE: unit.named ? '1' : undefined }
    if (unit.clippy) this.ambient.CLIPPY_ARGS = unit.clippy.map((arg) => `${arg}__CLIPPY_HACKERY__`).join('')
    const driver = unit.clippy && requireTool(session, toolchain, 'clippy-driver', 'run `rustup component add clippy`')
    this.command = [wrapper, driver ?? (unit.pkg.member ? build.workspaceWrapper : undefined), toolchain.rustc].filter(
      (it) => it !== undefined,
    )
    this.isCompilerItself = isCompilerItself(build, this.command)
    this.keepsFullPaths = needsFullPaths(build, unit, this.command)
  }

  /** On a miss, a `shortcut` may make the result without rustc. */
  async result(shortcut?: (recorder: Recorder) => Promise<CompileRecord | undefined>): Promise<UnitResult> {
    const { build, unit } = this
    const fromBuild = this.fromBuild()
    if (fromBuild) return fromBuild
    if (links(unit)) this.linker = await build.nativeTools.identify('linker', linkerIn(this.args, unit.platform))
    const compile = (recorder: Recorder): Promise<CompileRecord> =>
      new CompileRun(this, (metadata) => this.announce(metadata)).run(recorder)
    const work = this.work()
    if (hasUnlinkedForm(this)) await linkIfUnlinked(this, work)
    const running = runWork(build.session, work, (recorder) =>
      shortcut ? shortcut(recorder).then((record) => record ?? compile(recorder)) : compile(recorder),
    )
    running.catch(() => this.inputsFound([]))
    const outcome = await running
    if (this.link) await storeUnlinked(build.session, work, outcome, this.link)
    return this.replayed(outcome)
  }

  key(): ActionKey {
    return actionKey(this.declared())
  }

  keyBesidesCode(): string {
    const own = Object.entries(this.declared()).filter(([label]) => !label.startsWith('dependency '))
    const more = { metadata: this.inherited.metadataDigest, epoch: this.build.session.cache.dependOnEpoch() }
    return actionKey({ ...Object.fromEntries(own), ...more })
  }

  world(): World {
    return worldOf(this.build.session, this.work())
  }

  /** For a library's check, the compile that a build would have in its place. */
  readonly twin = once((): Compilation | undefined => {
    const { build, unit, jobSlot, request } = this
    const { built } = unit
    return (
      built &&
      new Compilation({ ...request, unit: built, jobSlot: { ...jobSlot, historyKeys: historyKeysOf(build, built) } })
    )
  })

  /**
   * Answers a check from a build's result, which has the library's metadata too. The checkout's last check is preferred,
   * since the stored checks of its dependents were made against that one.
   */
  private fromBuild(): UnitResult | undefined {
    if (!this.unit.built || this.jobSlot.force) return undefined
    const found = this.stored('last') ?? this.twin()?.stored('any')
    return found && metadataOnly(found)
  }

  private stored(which: 'any' | 'last'): UnitResult | undefined {
    const outcome = findWork<CompileRecord>(this.build.session, this.work(), which)
    return outcome && this.replayed(outcome)
  }

  private work(): Work {
    const { build, unit, roots, jobSlot } = this
    return {
      declared: this.declared(),
      title: `\`${unit.pkg.id}\` (${unit.kind} ${unit.name})`,
      source: unit.source,
      roots,
      env: (name) => this.env[name] ?? (name in this.ambient ? this.ambient[name] : this.sandbox.inherited(name)),
      computed: computedInputs(build, unit, this.inherited.watched),
      force: jobSlot.force,
      historyKeys: jobSlot.historyKeys,
      series: unit.pkg.local ? `${unit.id} ${unit.pkg.dir}` : undefined,
      admit: async () => jobSlot.admit(await this.remote?.takes(this)),
      linkDir: build.depsDir,
      shared: true,
      isValue: isCompileRecord,
      isConfidential: anyConfidential([this.inherited, this]),
      systemValues: build.systemValues,
      tracksSources: build.tracksSources(unit),
    }
  }

  private replayed(outcome: Outcome<CompileRecord>): UnitResult {
    const { jobSlot, roots } = this
    if (outcome.from !== 'run') for (const line of outcome.value.messages) jobSlot.message(roots.decode(line))
    return this.resultOf(outcome)
  }

  /** Also announces a library's metadata. */
  resultOf(outcome: Outcome<CompileRecord>): UnitResult {
    const { unit, dependencyOutputs } = this
    const { depsDir } = this.build
    this.inputsFound(outcome.inputs)
    const outputs = filesOf(outcome)
    // rustc drops a crate type that the platform lacks, and succeeds even if no other is left.
    if (outputs.length === 0 && unit.emit === 'link' && unit.cargoTarget) throw unsupportedCrateTypes(unit)
    const metadata = outputs.find(({ name }) => name.endsWith('.rmeta'))
    if (metadata && isRustLibrary(unit)) this.announce(metadata, outcome.ready)
    const dynamic = isMacro(unit) || unit.crateTypes.includes('dylib')

    const importable =
      outputs.find(({ name }) => name.endsWith('.rlib')) ??
      outputs.find(({ name }) => dynamic && isSharedLibrary(name)) ??
      metadata
    const library = importable && join(depsDir, importable.name)
    return {
      ...artifactsOf(unit, dependencyOutputs, {
        digests: outputs.map(({ digest }) => digest),
        metadataDigest: isRustLibrary(unit) ? metadata?.digest : undefined,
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
        copy: this.copies.get(file.name),
      })),
      stdout: outcome.value.stdout,
    }
  }

  /** Dependents get a library's metadata before its inputs are known, so this waits for those. */
  readonly isConfidential = once(
    async () => this.unit.pkg.local && readsIgnoredFile(this.build.session, this.roots, await this.inputs),
  )

  private announce(metadata: FileOutput, ready?: Promise<void>): void {
    const { digest, name } = metadata
    this.build.linkedFiles.set(name, metadata)
    this.request.announce(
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
    const cpu = nativeCpu(session, this.args)
    const rewrites = Object.entries(unit.rewrites ?? {})
    const imports = dependencyOutputs.deps.flatMap(([{ name }, { digest }]) =>
      name ? [[`dependency ${name}`, digest]] : [],
    )
    return {
      compiler: [toolchain.identity, ...this.command.slice(0, -1).map((path) => session.reader.digest(path))].join(),
      flags: [sourceArgument(unit), ...this.args].map((arg) => (isCfgArgument(arg) ? arg : roots.encode(arg))),
      '(identity)': [unit.id, unit.pkg.label, unit.script ? build.sourceLinks.compiledAs : ''],
      'the naming of sources': this.keepsFullPaths ? 'in full' : undefined,
      'the naming of outputs': linksWithoutHash(unit) ? 'without a hash' : undefined,
      tracing: String(build.observing),
      permissions: this.sandbox.rights,
      linker: linker?.identity,
      processor: cpu,
      'script output': dependencyOutputs.own?.digest,
      ...Object.fromEntries(
        rewrites.map(([path, text]) => [`file ${roots.name(path).replace('@root/', '')}`, sha256(text)]),
      ),
      ...(Object.fromEntries(imports) as Declared),
      ...declaredVariables({ ...toolVariables(build, linker !== undefined), ...withoutDescriptive(unit.env) }, roots),
    }
  }
}

function unsupportedCrateTypes({ pkg, crateTypes, platform }: CompileUnit): TpkgError {
  return new TpkgError(
    'compile-failed',
    `cannot compile \`${pkg.id}\`: ${platform.triple} does not support ${quoted(crateTypes)}`,
    {
      hint: 'choose another target or `crate-type`; a shared library also needs `-C target-feature=-crt-static`',
    },
  )
}
