/**
 * Keeps a rustc that has been loaded but has not begun, and forks it for each compile. Loading and faulting in its code is a
 * fifth of the time of a small crate. `runtime/fork-server/fork-server.c` is the other side.
 */
import { delimiter, isAbsolute } from 'node:path'
import type { Child, Request, Starter } from '../system/child'
import type { Env } from '../system/facts'
import { ForkClient } from '../system/fork-client'
import type { NativeTools } from './native-tools'
import type { Tracer } from './tracer'

/** These differ from one crate to the next. A copy's other variables must be the server's, since loading may have read them. */
const OF_THE_CRATE = /^(CARGO_|TPKG_|OUT_DIR$)/

/** The server's own arguments keep room for those of its copies. */
const ROOM = { args: 512, bytesEach: 64 }

/** A server is started for the first program and variables that have been asked for this often. */
const REQUESTS_BEFORE_START = 2

export class ForkServer {
  private readonly requests = new Map<string, number>()
  private opening: Promise<ForkClient | undefined> | undefined
  private server: { client: ForkClient; loadedWith: string } | undefined

  /** Every copy gets the `descriptors` as 3, 4, … */
  constructor(
    private readonly tracer: Tracer,
    private readonly nativeTools: Pick<NativeTools, 'part'>,
    private readonly descriptors: number[],
  ) {}

  /**
   * Starts rustc as a copy if it can. A copy is at its sources so soon that an edit could be missed, so it
   * waits until new datestamps are later than `startedAt`.
   */
  starter(startedAt: number): Starter {
    return (request, child) => this.fork(request, child, startedAt)
  }

  /** Call it when no copy is running. */
  async close(): Promise<void> {
    await (await this.opening)?.close()
  }

  private fork(request: Request, child: Child, startedAt: number): boolean {
    const { program: rustc, args, env } = request
    const common = Object.entries(env).filter(([name, value]) => value !== undefined && !OF_THE_CRATE.test(name))
    const loadedWith = JSON.stringify([rustc, common])
    if (this.server?.loadedWith === loadedWith)
      return fits([rustc, ...args]) && this.server.client.start(request, child, startedAt)
    if (this.opening || loadsByDirectory(env)) return false
    const count = (this.requests.get(loadedWith) ?? 0) + 1
    this.requests.set(loadedWith, count)
    if (count === REQUESTS_BEFORE_START)
      this.opening = this.open(rustc, Object.fromEntries(common), loadedWith).catch(() => undefined)
    return false
  }

  /** The server is used only if all that it read while loading is known, and is the same for every crate. */
  private async open(rustc: string, env: Env, loadedWith: string): Promise<ForkClient | undefined> {
    const { tracer, nativeTools, descriptors } = this
    const library = await nativeTools.part('fork-server')
    if (typeof library === 'string') return undefined
    const recording = tracer.record('compiler')
    const LD_PRELOAD = `${recording.env.LD_PRELOAD}:${tracer.nameToPreload(library)}`
    const room = Array<string>(ROOM.args).fill(' '.repeat(ROOM.bytesEach))
    const args = ['--tpkg-fork-server', ...room]
    const client = new ForkClient({
      program: rustc,
      args,
      cwd: '/',
      env: { ...env, ...recording.env, LD_PRELOAD },
      descriptors,
    })
    const isReady = await client.ready
    const { gap, variables } = recording.finish()
    if (isReady && gap === undefined && !variables.some(({ name }) => OF_THE_CRATE.test(name)))
      this.server = { client, loadedWith }
    return client
  }
}

function fits(line: string[]): boolean {
  return line.length <= ROOM.args && Buffer.byteLength(line.join(' ')) <= ROOM.args * ROOM.bytesEach
}

/** Whether the libraries that a program gets may depend on the directory in which it starts. */
function loadsByDirectory({ LD_LIBRARY_PATH }: Env): boolean {
  return LD_LIBRARY_PATH?.split(delimiter).every(isAbsolute) === false
}
