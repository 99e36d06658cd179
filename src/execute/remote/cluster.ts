/** Runs rustc on a Remote Execution engine, so that the rest of a compile cannot tell that from a run on this machine. */
import { rmSync } from 'node:fs'
import { messageOf, redact, throwIfCancelled } from '../../base/errors'
import { once } from '../../base/memo'
import { dependenciesFirst } from '../../base/order'
import { unique } from '../../base/text'
import { entriesOf } from '../../files/status'
import type { Reader } from '../../inputs/reader'
import type { Command, Env } from '../../os/operating-system'
import { delimiter, join } from '../../os/path'
import { BadItem, uploadOf } from '../../remote/client'
import type { Engine, Executed, OutputFile } from '../../remote/grpc/engine'
import { InputTree } from '../../remote/input-tree'
import { addressOf, type EngineSettings } from '../../remote/settings'
import { links, prerequisites, type Unit } from '../../unit/unit'
import type { BuildContext } from '../artifacts'
import { coveredDirs } from '../inputs/unobserved'
import { toolVariables } from '../rustc/arguments'
import type { Prepared, RemoteExecutor, RemoteRun } from '../rustc/prepared'
import { bringHome } from './bring-home'
import { RemoteInputs } from './inputs'
import { inMirror, MIRROR, REPORT_FILES, REPORTS, SCRIPT, workerScript } from './worker-script'

/** Where a worker may be expected to have a linker. */
const SYSTEM_PATH = ['/usr/local/bin', '/usr/bin', '/bin']

/** These describe this processor, or leave files that name their directory. */
const LOCAL_FLAG = /cpu=native|save-temps|split-debuginfo=(un)?packed/

/** Any trouble with the engine costs one warning, after which every unit runs here. */
export class Cluster implements RemoteExecutor {
  isUp = true
  private takesLinks = true
  /** Its reads are not recorded. A remote run's inputs are recorded from its trace, as a local run's are. */
  private readonly reader: Reader
  private readonly inputs: RemoteInputs
  private engine: Engine | undefined
  private readonly connect = once(async () => {
    const tracer = await this.build.tracer()
    if (typeof tracer === 'string') throw new Error(`what a unit reads there could not be checked, because ${tracer}`)
    if (!this.inputs.canSendToolchain())
      throw new Error('this rustc is a shim or part of the system, and cannot be sent')
    const { Engine } = await import('../../remote/grpc/engine')
    const engine = (this.engine = new Engine(this.build.session, this.settings))
    await engine.greet()
    return { engine, tracer: tracer.built.file }
  })

  constructor(
    private readonly build: BuildContext,
    readonly settings: EngineSettings,
  ) {
    this.reader = build.session.reader.bystander()
    this.inputs = new RemoteInputs(build, this.reader)
  }

  async takes({ unit, command, inherited, linker }: Prepared): Promise<boolean> {
    if (!this.isUp || unit.incremental || unit.rewrites || command.length > 1 || inherited.readsAllVariables)
      return false
    const flags = [...unit.platform.rustflags, ...unit.codegen]
    if (['parse', 'pretty'].includes(unit.emit) || flags.some((flag) => LOCAL_FLAG.test(flag))) return false
    if (linker && (!this.takesLinks || inherited.searchPaths.length > inherited.builtPaths.length)) return false
    if (unit.manifest !== undefined && this.build.checkoutState.runsHere(unit)) return false
    if (dependenciesFirst<Unit>([unit], prerequisites).some(({ type }) => type === 'prebuilt')) return false
    return !(await inherited.isConfidential())
  }

  async run(prepared: Prepared, command: Command, out: string): Promise<RemoteRun | string> {
    const outcome = await this.attempt(prepared, command, out).catch((error: unknown) => this.giveUp(error))
    if (typeof outcome === 'string') for (const { name } of entriesOf(out)) rmSync(join(out, name))
    return outcome
  }

  async close(): Promise<void> {
    await this.engine?.close()
  }

  private giveUp(error: unknown): string {
    const { cache, signal } = this.build.session
    throwIfCancelled(signal)
    const subject = `${error instanceof BadItem ? 'a result of ' : ''}the engine at ${addressOf(this.settings)}`
    cache.warn('engine', redact(`cannot use ${subject}: ${messageOf(error)}`))
    if (!(error instanceof BadItem)) {
      this.isUp = false
      this.engine?.fail(error as Error)
    }
    return 'the engine failed'
  }

  private async attempt(prepared: Prepared, command: Command, out: string): Promise<RemoteRun | string> {
    const { build } = this
    const { unit, roots } = prepared
    const { engine, tracer } = await this.connect()
    const { scratch } = build.session.cache
    const temporary = scratch.freePath()
    const mirrored = [unit.pkg.anchor, ...Object.values(roots.only(['cache', 'build', 'sysroot']).dirs)]
    const env = { ...this.variablesFor(prepared), TMPDIR: temporary }
    const script = workerScript(
      { ...command, program: join(build.toolchain.sysroot, 'bin', 'rustc'), env },
      { mirrored, tracer, writable: [out, temporary], covered: [...coveredDirs(build), out] },
    )
    const sent = await this.inputs.of(prepared, tracer)
    const inputs = new InputTree()
    inputs.add(MIRROR, sent)
    inputs.add(SCRIPT, { ...uploadOf(Buffer.from(script)), executable: false })

    const executed = await engine.execute({ args: ['/bin/sh', SCRIPT], inputs, outputDirs: [REPORTS, inMirror(out)] })
    const [reports, files = new Map<string, OutputFile>()] = executed.outputs
    requireLoaded(executed)
    // The worker may have no linker, so later links run here.
    if (executed.code !== 0 && links(unit)) this.takesLinks = false
    if (executed.code !== 0) return failureOf(executed)
    const read = async (name: string): Promise<Buffer> => {
      const file = reports?.get(name)
      if (!file) throw new Error('its workers do not return what an action wrote')
      return engine.read(file)
    }
    const reading = Promise.all(REPORT_FILES.map(read)) as Promise<[Buffer, Buffer, Buffer]>
    await settleAll([reading, ...[...files].map(([name, file]) => engine.download(file, join(out, name)))])
    const sentRun = { command, out, env, sent, mirrored, writable: [out, temporary] }
    const outcome = bringHome(sentRun, executed, await reading, this.reader)
    if ('exit' in outcome) return outcome
    if (outcome.inSystem && links(unit)) this.takesLinks = false
    return outcome.reason
  }

  /** The worker's environment: only the variables in the unit's key, and search paths without the user's own directories. */
  private variablesFor({ env, ambient, inherited, linker }: Prepared): Env {
    const { depsDir, toolchain } = this.build
    const searchPath = unique(this.reader.env('PATH')?.split(delimiter) ?? [])
    return {
      ...toolVariables(this.build, linker !== undefined),
      CARGO_PRIMARY_PACKAGE: ambient.CARGO_PRIMARY_PACKAGE,
      PATH: searchPath.filter((dir) => SYSTEM_PATH.includes(dir)).join(delimiter) || '/usr/bin',
      LD_LIBRARY_PATH: [depsDir, ...inherited.runtimePaths, join(toolchain.sysroot, 'lib')].join(delimiter),
      ...env,
    }
  }
}

/** Throws if the worker's loader has refused rustc or the tracer, as one with an older C library does. */
function requireLoaded({ stderr }: Executed): void {
  const refusal = /^(?!\{).*(version `\w+_[\d.]+' not found|cannot be preloaded).*/m.exec(stderr.toString())?.[0]
  if (refusal) throw new Error(`its workers cannot load this rustc or tpkg's tracer: ${refusal.slice(0, 400)}`)
}

/** Why a unit must run again locally, where its errors are then reported. Throws if the worker could not start rustc. */
function failureOf({ code, stderr }: Executed): string {
  if (code < 125 || code > 127) return 'it failed there'
  throw new Error(`its workers cannot run this rustc: ${stderr.toString().trim().split('\n')[0]}`)
}

/** Like `Promise.all`, but waits for every download to end before it rejects. */
async function settleAll(downloads: Promise<unknown>[]): Promise<void> {
  await Promise.allSettled(downloads)
  await Promise.all(downloads)
}
