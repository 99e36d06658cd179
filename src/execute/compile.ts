/** Runs rustc for one unit, unless the workcache has the result. */
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { outputLines, TpkgError } from '../system/errors'
import { entriesOf, statOf, type Env } from '../system/facts'
import { makeDir, remove, requireRoom } from '../system/files'
import { digestFile, sha256 } from '../system/hash'
import { remembered } from '../system/memo'
import { plural } from '../system/text'
import { byLine, describeExit, runProcess, type Exit } from '../system/process'
import type { NativeTool } from '../toolchain/native'
import { nativeCpu } from '../toolchain/platform'
import { requireTool } from '../toolchain/rustc'
import { concealed, type Declared } from '../workcache/inputs'
import type { Job } from '../workcache/job'
import { filesOf, type FileOutput } from '../workcache/results'
import type { Roots } from '../workcache/roots'
import { StoreMiss } from '../workcache/store'

import { runWork } from '../workcache/work'
import { COMPILER_VARIABLES, crateEnvironment, externArguments, keyedArguments } from './arguments'
import { libraryPathEnvironment, LINKER_VARIABLES, remapArguments, sourceArgument } from './arguments'
import { parseDepInfo } from './dep-info'
import { isSummary, parseMessage, plainMessage, unresolvedName, type Message } from './diagnostics'
import { discoverInputs, watchAfterFailure } from './discover'
import { IncrementalState } from './incremental'
import { rootsOf, tieToHeldPaths } from './portability'
import { handoff, type Handoff, type Materials, type Product, type Turn, type Workshop } from './product'
import { shadowTree } from './shadow'
import { isMacro, isRustLibrary, links, type CompileUnit } from './unit'

const LONGEST_COMMAND = 30_000
const UNREADABLE_CRATE = ['E0460', 'E0463', 'E0514', 'E0786']

/** What is stored beside the files. */
interface Said {
  messages: string[]
  stdout: string
}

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

/** The variables that are part of a key, with roots taken out and values hidden. */
export function declaredVariables(env: Env, roots: Roots): Declared {
  const set = Object.entries(env).filter((entry): entry is [string, string] => entry[1] !== undefined)
  return Object.fromEntries(set.map(([name, value]) => [`variable ${name}`, concealed(name, roots.encode(value))]))
}

class Compilation {
  private readonly roots: Roots
  private readonly inherited: Handoff
  private readonly args: string[]
  private readonly env: Record<string, string>
  private readonly ambient: Env
  private readonly command: string[]
  private readonly heldBack: Message[] = []
  private linker: NativeTool | undefined

  constructor(
    private readonly shop: Workshop,
    private readonly unit: CompileUnit,
    private readonly materials: Materials,
    private readonly turn: Turn,
    private readonly onMetadata: (early: Handoff) => void,
  ) {
    const { session, toolchain, wrapper } = shop
    this.roots = rootsOf(shop, unit)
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
    const work = { declared: this.declared(), roots, env, force, slots, admit, holdIn: depsDir, shared: true }
    const outcome = await runWork(session, work, (job) => this.run(job))
    if (outcome.from !== 'run') for (const line of outcome.value.messages) turn.message(roots.decode(line))

    const outputs = filesOf(outcome)
    const metadata = outputs.find(({ name }) => name.endsWith('.rmeta'))
    if (metadata && isRustLibrary(unit)) this.announce(metadata, outcome.ready)
    const dynamic = isMacro(unit) || unit.crateTypes.includes('dylib')
    const preferred = [/\.rlib$/, ...(dynamic ? [/\.(so|dylib|dll)$/] : []), /\.rmeta$/]
    const importable = preferred.map((pattern) => outputs.find(({ name }) => pattern.test(name))).find(Boolean)
    const library = importable && join(depsDir, importable.name)
    return {
      ...handoff(unit, materials, { digests: outputs.map(({ digest }) => digest), library, ready: outcome.ready }),
      outcome,
      files: outputs.map((file) => ({
        file,
        path: join(depsDir, file.name),
        trusted: outcome.from === 'run' || outcome.from === 'remote',
      })),
      stdout: outcome.value.stdout,
    }
  }

  private announce({ digest, name }: FileOutput, ready?: Promise<void>): void {
    this.onMetadata(
      handoff(this.unit, this.materials, { digests: [digest], library: join(this.shop.depsDir, name), ready }),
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
      flags: [sourceArgument(unit), ...this.args].map((arg) => roots.encode(arg)),
      '(identity)': [unit.id, unit.pkg.label],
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
    const { shop, unit, materials, roots, inherited } = this
    const { shelves, scratch } = shop.session.cache
    const dir = scratch.next()
    const out = makeDir(join(dir, 'out'))
    const anchor = unit.rewrites ? shadowTree(join(dir, 'shadow'), unit.pkg.anchor, unit.rewrites) : unit.pkg.anchor
    const state = unit.incremental ? new IncrementalState(shelves, unit) : undefined
    const linkerList =
      this.linker?.listsInputs && !dir.includes(',') && unit.platform.triple.includes('-linux-')
        ? join(dir, 'linked')
        : undefined
    const args = [
      ...[
        sourceArgument(unit, anchor),
        ...this.args,
        `-Cmetadata=${unit.id}`,
        `-Cextra-filename=-${unit.id}`,
        '--out-dir',
        out,
      ],
      ...['--error-format=json', '--json=diagnostic-rendered-ansi,artifacts'],
      ...(state ? [`-Cincremental=${state.dir}`] : []),
      ...(linkerList ? [`-Clink-arg=-Wl,--dependency-file=${linkerList}`] : []),
      ...externArguments(shop, materials),
      ...remapArguments(unit, materials, anchor),
    ]

    const stored = new Map<string, Promise<FileOutput>>()
    // rustc links the metadata into its incremental state, which must share nothing with the store.
    const store = (name: string): Promise<FileOutput> =>
      remembered(stored, name, () => job.output(name, join(out, name), state && name.endsWith('.rmeta')))
    const { exit, messages } = await this.rustc(job, dir, anchor, args, (name) => {
      store(name).then(
        (file) => this.announce(file),
        () => undefined,
      )
    })
    await Promise.allSettled(stored.values())
    state?.close()
    if (exit.code !== 0) {
      watchAfterFailure(shop, unit, job)
      throw this.failure(exit, messages, state)
    }

    const names = entriesOf(out).flatMap(({ name, kind }) => (kind === 'file' ? [name] : []))
    const depFile = names.find((name) => name.endsWith('.d'))
    const written = depFile ? parseDepInfo(readFileSync(join(out, depFile), 'utf8')) : { files: [], variables: [] }
    if (unit.emit === 'parse' || unit.emit === 'pretty' || !depFile) job.unstable = true
    const files = written.files.map((path) =>
      path.startsWith(anchor) ? unit.pkg.anchor + path.slice(anchor.length) : path,
    )
    const env = { ...this.ambient, ...this.env }
    discoverInputs(
      { shop, unit, materials, inherited, roots, job, args: this.args, env },
      { ...written, files },
      linkerList,
    )

    // A path gets into an output through a macro, a script, a variable or the linker; never through the source's own name.
    const exposed = inherited.reachesMacro || links(unit) || written.variables.length > 0 || unit.script !== undefined
    const suspects = ['root', 'package', ...(unit.script ? ['cache'] : [])]
    for (const name of names.filter((it) => it !== depFile)) {
      const { size } = await store(name)
      if (exposed) tieToHeldPaths(job, unit, roots, suspects, { path: join(out, name), size })
    }

    remove(dir)
    return { messages: messages.map(({ line }) => roots.encode(line)), stdout: exit.stdout }
  }

  private async rustc(job: Job, dir: string, cwd: string, args: string[], onMetadata: (name: string) => void) {
    const { shop, unit, turn } = this
    if (args.join(' ').length > LONGEST_COMMAND && !args.some((arg) => /^@|\n/.test(arg))) {
      writeFileSync(join(dir, 'arguments'), args.join('\n'))
      args = [`@${join(dir, 'arguments')}`]
    }
    const messages: Message[] = []
    const onLine = (line: string): void => {
      const message = parseMessage(line) ?? plainMessage(line)
      if (message.artifact?.endsWith('.rmeta') && unit.emit === 'link' && isRustLibrary(unit))
        onMetadata(message.artifact.replace(/.*[\\/]/, ''))
      if (message.artifact !== undefined || isSummary(message)) return
      messages.push(message)
      // An error that may be tpkg's to explain, or to mend, waits until rustc has ended.
      if (this.heldBack.length > 0 || this.missingImport(message) || isSuspect(message)) this.heldBack.push(message)
      else turn.message(message.line)
    }
    const shared = turn.start(job.reason)
    const paths = libraryPathEnvironment(shop, [shop.depsDir, ...this.inherited.runtimePaths])
    const [program = '', ...before] = this.command
    const command = {
      program,
      args: [...before, ...args],
      cwd,
      env: { ...this.ambient, ...paths, ...shared.env, ...this.env },
    }
    const exit = await runProcess(shop.session, command, { descriptors: shared.descriptors, onStderr: byLine(onLine) })
    turn.stop(exit.code !== 0)
    return { exit, messages }
  }

  private missingImport(message: Message): (() => TpkgError) | undefined {
    return this.unit.missing?.get(unresolvedName(message) ?? '')
  }

  private failure(exit: Exit, messages: Message[], state: IncrementalState | undefined): Error {
    const { unit, turn } = this
    const missing = messages.map((message) => this.missingImport(message)).find(Boolean)
    if (missing) return missing()
    if (exit.code !== 1 || messages.some(isSuspect)) {
      // A linker that runs out of room may just crash.
      requireRoom(this.shop.session.cache.dir)
      if (this.discardDamage(state)) return new StoreMiss()
    }
    for (const message of this.heldBack) turn.message(message.line)
    const errors = messages.filter(({ level }) => level.startsWith('error')).length
    const cause = errors > 0 ? plural(errors, 'error') : `rustc ended with ${describeExit(exit)}`
    return new TpkgError(
      'compile-failed',
      `cannot compile \`${unit.pkg.id}\` (${unit.kind} \`${unit.name}\`): ${cause}`,
      {
        details: outputLines(exit.stdout),
        hint: errors > 0 ? 'fix what rustc reports, and build again' : undefined,
      },
    )
  }

  /** Damage that kept a file's size and mtime shows only when rustc trips over it. Returns whether there was any. */
  private discardDamage(state: IncrementalState | undefined): boolean {
    const { session, depsDir, held } = this.shop
    const { cache } = session
    const damaged = [...held()].filter(
      ({ name, digest, size }) => statOf(join(depsDir, name)) && digestFile(join(depsDir, name), size) !== digest,
    )
    for (const { digest } of damaged) cache.store.remove(digest)
    if (damaged.length > 0) cache.damaged()
    state?.drop()
    return damaged.length > 0 || (state?.reused ?? false)
  }
}

/** An error that is not about the source: it comes from reading a dependency, from the linker or from rustc itself. */
function isSuspect(message: Message): boolean {
  return message.level.startsWith('error') && (!message.located || UNREADABLE_CRATE.includes(message.code ?? ''))
}
