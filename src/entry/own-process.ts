/** The process of a command line: what it was started with, and how it ends. */
import { messageOf } from '../base/errors'
import type { Inheritance } from '../inputs/context'
import type { Ending, Invocation } from '../invocation/perform'
import { os } from '../os'
import { takeLaunchRecord } from '../os/launch-record'
import type { Command, ProcessState } from '../os/operating-system'
import { join } from '../os/path'
import type { Launcher } from '../process/launcher'
import { inheritedJobserver } from '../process/make-flags'
import { ignoredEndings } from '../process/signals'
import { PROCESS_STREAMS } from '../ui/streams'
import { Bucket, cacheHome, versionedDir } from '../workcache/settings'

export class OwnProcess {
  private readonly inheritance: Inheritance
  private ending: Ending | undefined
  private launcher: Launcher | undefined

  /** Undoes what the shell and Node did to the variables and the ignored signals. `failure` is the exit code for an error. */
  constructor(private readonly failure: number) {
    const record = takeLaunchRecord(process.env)
    // Node's own object cannot hold bytes that are not UTF-8.
    if (record?.env) process.env = record.env
    const state = record?.state ?? stateWithoutRecord()
    for (const signal of ignoredEndings(state)) process.on(signal, () => undefined)
    this.inheritance = { ...state, launcher: async () => (await this.loadLauncher()).file('program') }
  }

  get forInvocation(): Pick<Invocation, 'inheritance' | 'endWith'> {
    return { inheritance: this.inheritance, endWith: (ending) => this.endWith(ending) }
  }

  endWith(ending: Ending): void {
    this.ending ??= ending
  }

  /** Becomes the program or dies of the signal that `endWith` was given. If the process lives on, this returns its exit code. */
  async end(code: number): Promise<number> {
    const { ending } = this
    const exit = ending && 'launch' in ending ? await this.become(ending.launch) : { code, signal: ending?.signal }
    this.launcher?.close()
    if (exit.signal) os.dieOf(exit.signal)
    return exit.code
  }

  private async become(command: Command): Promise<{ code: number; signal?: NodeJS.Signals | null }> {
    const { become } = await import('../process/processes')
    try {
      return await become(command, process.env, this.inheritance, await this.loadLauncher())
    } catch (error) {
      PROCESS_STREAMS.stderr(`error: ${messageOf(error)}\n`)
      return { code: this.failure }
    }
  }

  private async loadLauncher(): Promise<Launcher> {
    const { Launcher } = await import('../process/processes')
    const cache = versionedDir(cacheHome((name) => process.env[name], process.cwd()))
    return (this.launcher ??= new Launcher(join(cache, Bucket.Launcher), process.env))
  }
}

/** When Node is started directly, only a jobserver's descriptors can be told from its own. */
function stateWithoutRecord(): ProcessState {
  return { descriptors: inheritedJobserver(process.env)?.descriptors ?? [], ignored: [], blocked: [] }
}

/** The arguments again, with the bytes that Node has replaced with U+FFFD. */
export function withOwnBytes(args: string[]): string[] {
  const isSpoilt = (arg: string): boolean => arg.includes('\ufffd')
  const line = args.some(isSpoilt) && os.ownCommandLine()
  return line ? args.map((arg, i) => (isSpoilt(arg) ? (line.at(i - args.length) ?? arg) : arg)) : args
}
