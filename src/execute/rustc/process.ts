/** One run of rustc: passes its messages on as they come, and makes sense of a failure. */
import { writeFileSync } from 'node:fs'
import { outputLines, TpkgError } from '../../base/errors'
import { plural } from '../../base/text'
import { digestFile } from '../../files/hash'
import { statOf } from '../../files/status'
import { requireRoom } from '../../files/write'
import { os } from '../../os'
import type { Command } from '../../os/operating-system'
import { basename, join } from '../../os/path'
import { describeExit, runProcess, type Exit } from '../../process/run'
import type { CompileUnit } from '../../unit/unit'
import { StoreMiss } from '../../workcache/store'
import type { BuildContext, JobSlot } from '../artifacts'
import { grantHint, type Act } from '../confine/act'
import type { OwnPlaces, Sandbox } from '../confine/sandbox'
import { isSummary, messageIn, unresolvedName, type Message } from '../report/diagnostics'
import { missesMetadata } from './incremental'
import { compilerPrinting } from './printing'

const UNREADABLE_CRATE = ['E0460', 'E0463', 'E0514', 'E0786']

/** `args`, or if they are too many for the command line of `program`, a `file` that holds them. */
export function withArgumentFile(program: string, args: string[], file: string): string[] {
  // Windows takes one line, in which the arguments are quoted much as in JSON.
  if (JSON.stringify(args).length <= os.longestCommand(program) || args.some((arg) => /^@|\n/.test(arg))) return args
  writeFileSync(file, args.join('\n'))
  return [`@${file}`]
}

interface Behaviour {
  /** Hold errors back until rustc has ended, since a failure may be followed by a second run. */
  holdsErrors: boolean
  /** The rlib is rustc's last output, so the job slot can be freed as soon as that is reported. */
  endsWithRlib: boolean
}

export class RustcRun {
  readonly messages: Message[] = []
  /** Whether rustc failed for a reason that is not in the source, such as a crash or a damaged dependency. */
  broke = false
  private readonly deferred: Message[] = []

  constructor(
    private readonly build: BuildContext,
    private readonly unit: CompileUnit,
    private readonly jobSlot: JobSlot,
    private readonly sandbox: Sandbox,
    private readonly behaviour: Behaviour,
  ) {}

  /** `onArtifact` gets the name of each output as soon as it is finished. */
  async run(rustc: Command, own: OwnPlaces, reason: string, onArtifact: (name: string) => void): Promise<Exit> {
    const { build, jobSlot } = this
    const { listeners, stdout } = compilerPrinting((line) => this.take(line, onArtifact), this.unit.emit === 'pretty')
    const { env, descriptors } = jobSlot.start(reason)
    const exit = await this.sandbox.run({ ...rustc, env: { ...rustc.env, ...env } }, own, (command) =>
      runProcess(build.session, command, { descriptors, ...listeners }),
    )
    jobSlot.stop(exit.code !== 0)
    // Yield, so that the next unit starts its process before this one's result is recorded.
    await new Promise(setImmediate)
    this.broke =
      exit.code > 1 || (exit.code === 1 && this.messages.some((it) => isSuspect(it) && !this.missingImport(it)))
    return { ...exit, stdout: stdout() }
  }

  /** Reports the messages of a run that succeeded on the engine. */
  takeRemote({ stderr }: Exit): void {
    for (const line of outputLines(stderr, Infinity)) this.take(line, () => undefined)
    this.jobSlot.stop(false)
  }

  /** The error for a failed run. It is a `StoreMiss`, which retries, if a file was damaged or `reused` incremental state may be. */
  failure(exit: Exit, reused: boolean, acts: Act[] | undefined): Error {
    const { build, unit, jobSlot, messages } = this
    const missing = messages.map((message) => this.missingImport(message)).find(Boolean)
    if (missing) return missing()
    if (this.broke) {
      // A linker that runs out of room may just crash.
      requireRoom(build.session.cache.dir)
      if (this.discardDamage() || reused) return new StoreMiss()
    }
    for (const message of this.deferred) jobSlot.message(message.line)
    const errors = messages.filter(({ level }) => level.startsWith('error')).length
    const cause = errors > 0 ? plural(errors, 'error') : `rustc ended with ${describeExit(exit)}`
    const message = `cannot compile \`${unit.pkg.id}\` (${unit.kind} \`${unit.name}\`): ${cause}`
    const usual = unit.pkg.local
      ? 'fix what rustc reports, and build again'
      : 'another version of the package, or of Rust, may work'
    const hint = grantHint(this.sandbox.report(acts)) ?? usual
    return new TpkgError('compile-failed', message, { details: outputLines(exit.stdout), hint })
  }

  private take(line: string, onArtifact: (name: string) => void): void {
    const message = messageIn(line)
    if (message.artifact !== undefined) {
      // The next unit can start meanwhile, since cleaning up is a good part of the time of a small crate.
      if (this.behaviour.endsWithRlib && message.artifact.endsWith('.rlib')) this.jobSlot.free()
      return onArtifact(basename(message.artifact))
    }
    if (isSummary(message) || missesMetadata(message)) return
    this.messages.push(message)
    // An error waits until rustc has ended if tpkg may replace it with its own, or retry.
    const waits =
      this.missingImport(message) ?? (isSuspect(message) || (this.behaviour.holdsErrors && message.level === 'error'))
    if (this.deferred.length > 0 || waits) this.deferred.push(message)
    else this.jobSlot.message(message.line)
  }

  private missingImport(message: Message): (() => Error) | undefined {
    return this.unit.missing?.get(unresolvedName(message) ?? '')
  }

  /** Hashes the dependencies and drops the damaged ones, whose size and mtime may look right. Returns whether there were any. */
  private discardDamage(): boolean {
    const { session, depsDir, linkedFiles } = this.build
    const differs = (path: string, digest: string): boolean => !!statOf(path) && digestFile(path) !== digest
    const damaged = [...linkedFiles.values()].filter(({ name, digest }) => differs(join(depsDir, name), digest))
    for (const { digest } of damaged) session.cache.store.remove(digest)
    if (damaged.length > 0) session.cache.damaged()
    return damaged.length > 0
  }
}

/** An error that is not about the source: it comes from reading a dependency, from the linker or from rustc itself. */
export function isSuspect({ level, located, code = '' }: Message): boolean {
  return level.startsWith('error') && (!located || UNREADABLE_CRATE.includes(code))
}
