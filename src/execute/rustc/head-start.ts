/**
 * After an edit, rustc is started as it was the last time, and the rest of the build is resumed while it runs. The process
 * counts only if its unit then comes to the very same start. Otherwise it is killed, and nothing that it wrote is used.
 */
import { rmSync } from 'node:fs'
import { startFileThreads } from '../../system/files'
import type { Release } from '../../system/lock'
import { runProcess, type Command, type Exit } from '../../system/process'
import { Tracer, type Recording } from '../../toolchain/tracer'
import type { Session } from '../../workcache/cache'
import type { ActionKey } from '../../workcache/inputs'
import type { Blob } from '../../workcache/store'
import { mayHaveResult } from '../../workcache/work'
import { Jobserver } from '../schedule/jobserver'
import { IncrementalState } from './incremental'
import { runsAlone, type Prepared } from './prepared'

/** All that it takes to start rustc for one unit, as plain data. */
export interface Start {
  unit: string
  /** The unit's key, and that of any other work whose result would spare the run. */
  keys: ActionKey[]
  /** Without the variables of the tracer and the jobserver. */
  command: Omit<Command, 'env'>
  /** No shim and no macro runs, so it leaves nothing outside the cache and may be started before the facts are checked. */
  runsAlone: boolean
  /** `null` unsets. */
  env: [name: string, value: string | null][]
  /** Its incremental state, and the generation of that which the command names. */
  state: { cacheName: string; dir: string }
  tracer: Blob | undefined
  /** The directories in which the toolchain is not traced. */
  covered: string[]
  /** The unit's marker in the checkout, which must be gone before a macro runs. */
  marker: string | undefined
  jobs: number
  depsDir: string
}

/** Returns nothing for a run that the next build should not start ahead. */
export function startOf(
  prepared: Prepared,
  { env = {}, ...command }: Command,
  state: IncrementalState | undefined,
  tracer: Tracer | string,
  covered: string[],
): Start | undefined {
  const { build, unit, inherited, remote } = prepared
  const { session, wrapper, workspaceWrapper, envTable, checkoutState, jobs, depsDir } = build
  // Another machine may have the result, and a wrapper's server may go on writing after a kill.
  if (!state || remote || session.cache.remote || wrapper || workspaceWrapper) return undefined
  // A file of arguments does not outlast its build, and the values of variables are not written down.
  if (command.args.some((arg) => arg.startsWith('@')) || Object.keys(envTable).length > 0) return undefined
  return {
    unit: unit.id,
    keys: prepared.keys(),
    command,
    runsAlone: runsAlone(prepared),
    env: Object.entries(env).map(([name, value]) => [name, value ?? null]),
    state: { cacheName: state.cacheName, dir: state.dir },
    tracer: typeof tracer === 'string' ? undefined : tracer.built.stored,
    covered,
    marker: inherited.reachesMacro ? checkoutState.markerFile(unit) : undefined,
    jobs,
    depsDir,
  }
}

/** A process that was started earlier, for the run that takes it over. */
export interface Adopted {
  startedAt: number
  recording: Recording | undefined
  /** Passes on what it has written so far, and then the rest. */
  follow: (onStderr: (text: string) => void) => Promise<Exit>
}

export class HeadStart {
  /** Set once it has been told to stop. */
  stopping: Promise<void> | undefined
  private readonly stopper = new AbortController()
  private readonly ended: Promise<unknown>
  private readonly process: Adopted
  private isAdopted = false
  /** What it holds, until the build takes that over. */
  private readonly held: { state?: IncrementalState; jobserver?: Jobserver; slot?: Release }

  private constructor(
    private readonly session: Session,
    private readonly start: Start,
    private readonly state: IncrementalState,
    jobserver: Jobserver,
    tracer: Tracer | undefined,
  ) {
    const recording = tracer?.record('compiler', start.covered)
    const own = Object.fromEntries(start.env.map(([name, value]) => [name, value ?? undefined]))
    const command = { ...start.command, env: { ...own, ...recording?.env, ...jobserver.env } }
    let written = ''
    let listener = (text: string): void => void (written += text)
    const abort = (): void => this.stopper.abort()
    session.signal?.addEventListener('abort', abort)
    this.held = { state, jobserver, slot: jobserver.takeFirstSlot() }
    const startedAt = Date.now() + 1
    const exit = runProcess({ ...session, signal: this.stopper.signal, emit: () => undefined }, command, {
      descriptors: jobserver.descriptors,
      onStderr: (text) => listener(text),
    })
    startFileThreads()
    this.ended = exit.catch(() => undefined).finally(() => session.signal?.removeEventListener('abort', abort))
    const follow: Adopted['follow'] = (onStderr) => {
      session.emit({ type: 'command', ...start.command })
      listener = onStderr
      onStderr(written)
      return exit
    }
    this.process = { startedAt, recording, follow }
  }

  /** Starts nothing if a stored result may hold for the `edited` files, or if anything is not as the start expects. */
  static async open(session: Session, start: Start, edited: string[]): Promise<HeadStart | undefined> {
    const { observer, cache } = session
    const digests = edited.map((path) => observer.readEditable(() => observer.digest(path)))
    if (start.keys.some((key) => mayHaveResult(cache, key, digests))) return undefined
    const tracer = start.tracer && Tracer.fromStore(session, start.tracer)
    if (start.tracer && !tracer) return undefined
    const jobserver = await Jobserver.open(session, start.jobs, start.depsDir)
    // A rustc that is killed keeps the tokens that it holds, which another program's jobserver would miss.
    const state = jobserver.isInherited ? undefined : IncrementalState.open(cache.directories, start.state.cacheName)
    if (state?.dir !== start.state.dir || session.signal?.aborted) {
      state?.close(state.reused)
      jobserver.close()
      return undefined
    }
    if (start.marker !== undefined) rmSync(start.marker, { force: true })
    return new HeadStart(session, start, state, jobserver, tracer)
  }

  /** Itself, if it was started for this unit. */
  for(unit: string): HeadStart | undefined {
    return unit === this.start.unit ? this : undefined
  }

  /** Hands one of the things that it holds to the build, which must then release it. */
  handOver<Name extends keyof HeadStart['held']>(name: Name): HeadStart['held'][Name] {
    const value = this.held[name]
    this.held[name] = undefined
    return value
  }

  /** The process, if it was started just so, and all that has been seen since is as it was before. */
  adopt(start: Start | undefined): Adopted | undefined {
    const isSame = JSON.stringify(start) === JSON.stringify(this.start) && this.session.observer.isConsistent
    this.isAdopted = isSame && !this.stopper.signal.aborted
    return this.isAdopted ? this.process : undefined
  }

  /** Kills the process if it is still running, and releases all that has not been handed over. */
  stop(): Promise<void> {
    return (this.stopping ??= this.release())
  }

  private async release(): Promise<void> {
    // Without a reason Node would make an exception, which takes a millisecond.
    this.stopper.abort('stopped')
    const [state, jobserver, slot] = [this.handOver('state'), this.handOver('jobserver'), this.handOver('slot')]
    await this.ended
    slot?.()
    jobserver?.close()
    if (!this.isAdopted) {
      const { recording } = this.process
      if (recording) this.state.dropUnsafeCode(recording.finish(), this.start.command.cwd)
      this.state.removeOutputs()
    }
    state?.close(true)
  }
}
