/** Runs rustc on a Remote Execution engine, so that the rest of a compile cannot tell that from a run on this machine. */
// eslint-disable-next-line no-restricted-syntax -- It reads what rustc has just written.
import { readFileSync, rmSync, writeFileSync } from 'node:fs'
import { delimiter, join, resolve } from 'node:path'
import { BadItem, uploadOf } from '../../remote/client'
import type { Engine, Executed, OutputFile } from '../../remote/grpc/engine'
import { InputTree } from '../../remote/input-tree'
import { addressOf, type EngineSettings } from '../../remote/settings'
import { messageOf, redact, throwIfCancelled } from '../../system/errors'
// eslint-disable-next-line no-restricted-syntax -- It reads what rustc has just written.
import { entriesOf, statOf, type Env } from '../../system/facts'
import { once } from '../../system/memo'
import type { Observer } from '../../system/observer'
import { dependenciesFirst } from '../../system/order'
import type { Command, Exit } from '../../system/process'
import { unique } from '../../system/text'
import { parseTrace, simplified, type Trace } from '../../system/trace-log'
import { traceSettings } from '../../toolchain/tracer'
import { links, prerequisites, type Unit } from '../../unit/unit'
import type { BuildContext } from '../artifacts'
import { embeddedPaths } from '../inputs/embedded-paths'
import { onlyLocatesIncludes } from '../inputs/portability'
import { coveredDirs } from '../inputs/unobserved'
import { COMPILER_VARIABLES, LINKER_VARIABLES } from '../rustc/arguments'
import { parseDepInfo } from '../rustc/dep-info'
import type { Prepared, RemoteExecutor, RemoteRun } from '../rustc/prepared'
import { firstDifference } from './differences'
import { RemoteInputs } from './inputs'
import { inMirror, markPaths, MIRROR, REPORT_FILES, REPORTS, SCRIPT, workerScript } from './worker-script'

/** Where a worker may be expected to have a linker. */
const SYSTEM_PATH = ['/usr/local/bin', '/usr/bin', '/bin']

/** Any trouble with the engine costs one warning, after which every unit runs here. */
export class Cluster implements RemoteExecutor {
  isUp = true
  private takesLinks = true
  /** What decides whether a remote run counts is recorded from its trace, and not through this. */
  private readonly observer: Observer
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
    return { engine, tracer: tracer.file }
  })

  constructor(
    private readonly build: BuildContext,
    readonly settings: EngineSettings,
  ) {
    this.observer = build.session.observer.bystander()
    this.inputs = new RemoteInputs(build, this.observer)
  }

  async takes({ unit, command, inherited, linker }: Prepared): Promise<boolean> {
    if (!this.isUp || unit.incremental || unit.rewrites || command.length > 1 || inherited.readsAllVariables)
      return false
    if (
      ['parse', 'pretty'].includes(unit.emit) ||
      unit.platform.rustflags
        .concat(unit.codegen)
        .some((flag) => /cpu=native|save-temps|split-debuginfo=(un)?packed/.test(flag))
    )
      return false
    if (linker && (!this.takesLinks || inherited.searchPaths.length > inherited.builtPaths.length)) return false
    if (unit.manifest !== undefined && this.build.checkoutState.runsHere(unit)) return false
    if (dependenciesFirst<Unit>([unit], prerequisites).some(({ type }) => type === 'prebuilt')) return false
    return !(await inherited.isConfidential())
  }

  async run(prepared: Prepared, command: Command, out: string): Promise<RemoteRun | string> {
    try {
      const outcome = await this.attempt(prepared, command, out)
      if (typeof outcome !== 'string') return outcome
      for (const { name } of entriesOf(out)) rmSync(join(out, name))
      return outcome
    } catch (error) {
      throwIfCancelled(this.build.session.signal)
      for (const { name } of entriesOf(out)) rmSync(join(out, name), { force: true })
      const { cache } = this.build.session
      cache.warn(
        'engine',
        redact(
          `cannot use ${error instanceof BadItem ? 'a result of ' : ''}the engine at ${addressOf(this.settings)}: ${messageOf(error)}`,
        ),
      )
      if (!(error instanceof BadItem)) {
        this.isUp = false
        this.engine?.fail(error as Error)
      }
      return 'the engine failed'
    }
  }

  async close(): Promise<void> {
    await this.engine?.close()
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
    // The worker may have no linker.
    if (executed.code !== 0 && links(unit)) this.takesLinks = false
    if (executed.code !== 0) return failureOf(executed)
    const read = async (name: string): Promise<Buffer> => {
      const file = reports?.get(name)
      if (!file) throw new Error('its workers do not return what an action wrote')
      return engine.read(file)
    }
    const reading = Promise.all(REPORT_FILES.map(read)) as Promise<[Buffer, Buffer, Buffer]>
    await settleAll([reading, ...[...files].map(([name, file]) => engine.download(file, join(out, name)))])
    const [top, log, sums] = await reading

    const mirror = top.toString()
    const unmirrored = (text: string, prefix = mirror): string =>
      text.replaceAll(`${prefix}/`, '/').replaceAll(prefix, '/')
    const { tableBytes, coveredBytes } = traceSettings('compiler')
    const records = log.subarray(tableBytes + coveredBytes)
    const depFile = join(out, [...files.keys()].find((name) => name.endsWith('.d')) ?? '')
    if (!statOf(depFile)?.isFile()) return 'it listed no inputs'
    const depText = unmirrored(readFileSync(depFile, 'utf8'), mirror.replaceAll(' ', '\\ '))
    writeFileSync(depFile, depText)
    const depInfo = parseDepInfo(depText)

    const { observer } = this
    const localValue = (name: string): string | undefined =>
      name in (command.env ?? {}) ? command.env?.[name] : observer.env(name)
    const digests = new Map(
      [...sums.toString().matchAll(/^(\w{64}) [ *](.*)$/gm)].map(([, digest = '', path = '']) => [
        simplified(path),
        digest,
      ]),
    )
    const run = {
      trace: parseTrace(records),
      mirror,
      sent,
      env,
      digests,
      writable: [out, temporary],
      variables: depInfo.variables,
    }
    const difference = firstDifference(run, observer, localValue)
    if (difference?.inSystem && links(unit)) this.takesLinks = false
    if (difference) return difference.reason

    // A value that was the worker's own must not end up in the program.
    const sources = once(() =>
      depInfo.files
        .filter((path) => path.endsWith('.rs'))
        .map((path) => observer.looseText(resolve(command.cwd, path)) ?? ''),
    )
    const kept = depInfo.variables.find((name) => {
      const value = (env as Env)[name]
      return (
        value !== undefined &&
        (value !== localValue(name) ||
          (markPaths(value, mirrored, '\0') !== value && !onlyLocatesIncludes(name, sources())))
      )
    })
    if (kept !== undefined) return `it compiles in the variable ${kept}, which holds a path`
    const needles = [{ path: `${MIRROR}/`, besidesDebugInfo: false }]
    if (
      [...files].some(
        ([name, { size }]) => !name.endsWith('.d') && embeddedPaths(join(out, name), size, needles).length > 0,
      )
    )
      return "its output holds a path of the worker's"

    const trace: Trace = parseTrace(
      Buffer.from(unmirrored(records.toString('latin1'), top.toString('latin1')), 'latin1'),
    )
    const exit: Exit = {
      code: 0,
      signal: null,
      stdout: unmirrored(executed.stdout.toString()),
      stderr: unmirrored(executed.stderr.toString()),
    }
    return { exit, trace }
  }

  /** Only the variables of the unit's key go, with search paths that hold nothing of the user's. */
  private variablesFor({ env, ambient, inherited, linker }: Prepared): Env {
    const { session, depsDir, toolchain } = this.build
    const searchPath = unique(this.observer.env('PATH')?.split(delimiter) ?? [])
    const keyed = [...COMPILER_VARIABLES, ...(linker ? LINKER_VARIABLES : [])].map((name) => [
      name,
      session.observer.env(name),
    ])
    return {
      ...(Object.fromEntries(keyed) as Env),
      CARGO_PRIMARY_PACKAGE: ambient.CARGO_PRIMARY_PACKAGE,
      PATH: searchPath.filter((dir) => SYSTEM_PATH.includes(dir)).join(delimiter) || '/usr/bin',
      LD_LIBRARY_PATH: [depsDir, ...inherited.runtimePaths, join(toolchain.sysroot, 'lib')].join(delimiter),
      ...env,
    }
  }
}

/** A fault in the sources is for a run on this machine to report. Anything else is the engine's. */
function failureOf({ code, stderr }: Executed): string {
  if (code < 125 || code > 127) return 'it failed there'
  throw new Error(`its workers cannot run this rustc: ${stderr.toString().trim().split('\n')[0]}`)
}

/** Fails only when nothing is being written any more. */
async function settleAll(downloads: Promise<unknown>[]): Promise<void> {
  await Promise.allSettled(downloads)
  await Promise.all(downloads)
}
