/** Runs rustc for one unit, unless the workcache has the result. */
import { rmSync } from 'node:fs'
import { join } from 'node:path'
import { TpkgError } from '../../base/errors'
import { once } from '../../base/memo'
import { quoted } from '../../base/text'
import { sha256 } from '../../files/hash'
import type { Env } from '../../os/operating-system'
import type { NativeTool } from '../../toolchain/native'
import { nativeCpu } from '../../toolchain/platform'
import { requireTool } from '../../toolchain/rustc'
import { isSharedLibrary } from '../../unit/file-names'
import { isMacro, isRustLibrary, links, type CompileUnit } from '../../unit/unit'
import type { Declared, DiscoveredInput } from '../../workcache/inputs'
import { filesOf, type FileOutput } from '../../workcache/results'
import type { Roots } from '../../workcache/roots'
import { findWork, runWork, type Outcome, type Work } from '../../workcache/work'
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
import { declaredVariables, rootsOf } from '../inputs/portability'
import { computedInputs } from '../inputs/unobserved'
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
import { CompileRun, isCompileRecord, type CompileRecord } from './compile-run'
import { withoutDescriptive } from './descriptive-variables'
import type { RemoteExecutor } from './prepared'

/** `onMetadata` is called as soon as other libraries can start on this one. */
export class Compilation {
  readonly roots: Roots
  readonly inherited: Artifacts
  readonly args: string[]
  readonly env: Record<string, string>
  readonly ambient: Env
  readonly command: string[]
  readonly isCompilerItself: boolean
  readonly keepsFullPaths: boolean
  linker: NativeTool | undefined
  readonly copies = new Map<string, string>()
  private readonly inputs: Promise<DiscoveredInput[]>
  private inputsFound: (inputs: DiscoveredInput[]) => void = () => undefined

  constructor(
    readonly build: BuildContext,
    readonly unit: CompileUnit,
    readonly dependencyOutputs: DependencyOutputs,
    readonly jobSlot: JobSlot,
    private readonly onMetadata: (early: Artifacts) => void,
    readonly remote: RemoteExecutor | undefined = undefined,
  ) {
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

  async result(): Promise<UnitResult> {
    const { build, unit } = this
    if (links(unit)) this.linker = await build.nativeTools.identify('linker', [linkerIn(this.args)])
    const running = runWork(build.session, this.work(), (recorder) =>
      new CompileRun(this, (metadata) => this.announce(metadata)).run(recorder),
    )
    running.catch(() => this.inputsFound([]))
    return this.resultFrom(await running)
  }

  /** Removes the early copies of outputs, made by `Outputs.copyAhead`, that were never placed. */
  dropCopies(): void {
    for (const copy of this.copies.values()) rmSync(copy, { force: true })
  }

  /** The result of a library or a check, if the local cache has it. */
  stored(which: 'any' | 'last'): UnitResult | undefined {
    const outcome = findWork<CompileRecord>(this.build.session, this.work(), which)
    return outcome && this.resultFrom(outcome)
  }

  private work(): Work {
    const { build, unit, roots, jobSlot } = this
    return {
      declared: this.declared(),
      title: `\`${unit.pkg.id}\` (${unit.kind} ${unit.name})`,
      source: unit.source,
      roots,
      env: (name) => this.env[name] ?? (name in this.ambient ? this.ambient[name] : build.session.reader.env(name)),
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

  private resultFrom(outcome: Outcome<CompileRecord>): UnitResult {
    const { unit, dependencyOutputs, jobSlot, roots } = this
    const { depsDir } = this.build
    this.inputsFound(outcome.inputs)
    if (outcome.from !== 'run') for (const line of outcome.value.messages) jobSlot.message(roots.decode(line))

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
      tracing: String(build.observing),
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
