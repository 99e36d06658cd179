/** Runs commands on a Remote Execution engine. */
import { setMaxListeners } from 'node:events'
import { createWriteStream } from 'node:fs'
import { compareText } from '../../base/text'
import { staysBelow } from '../../files/paths'
import type { Context } from '../../inputs/context'
import type { Blob } from '../../workcache/store'
import { BadItem, getSmallBlob, uploadOf } from '../client'
import { InputTree } from '../input-tree'
import type { EngineSettings } from '../settings'
import { BlobStore, requireSuccess } from './blobs'
import { Channel, CODES, hasCode } from './channel'
import {
  decode,
  encode,
  fromWire,
  toWire,
  type ActionResult,
  type Messages,
  type Node,
  type WireDigest,
} from './protocol'

export interface Action {
  args: string[]
  inputs: InputTree
  /** The directories whose files are wanted back. */
  outputDirs: string[]
}

export interface OutputFile extends Blob {
  executable: boolean
}

export interface Executed {
  code: number
  stdout: Buffer
  stderr: Buffer
  /** For each output directory, the files that lie directly in it. */
  outputs: Map<string, OutputFile>[]
}

const PATIENCE_MS = 15_000
const PULSE_MS = 2000
/** How long actions may all wait in the engine's queue, as they do for ever if no worker has their platform. */
const QUEUE_PATIENCE_MS = 30_000
const CANCEL_MS = 1000
const QUEUED = 2

/** A client of one engine. After any failure but a `BadItem`, all pending and later calls fail with that error. */
export class Engine {
  private readonly stop = new AbortController()
  private readonly channel: Channel
  private readonly blobs: BlobStore
  private uploaded = new WeakMap<InputTree, Promise<Blob>>()
  private readonly running = new Set<{ name?: string; stage?: number }>()
  private readonly cancelling: Promise<void>[] = []
  private readonly pulse: NodeJS.Timeout
  private readonly cancel = (): void => this.stop.abort()
  private progressAt = 0
  private failure: Error | undefined

  constructor(
    private readonly context: Context,
    private readonly settings: EngineSettings,
  ) {
    setMaxListeners(0, this.stop.signal)
    this.channel = new Channel(
      { ...context, signal: this.stop.signal },
      settings,
      Math.min(PATIENCE_MS, settings.patienceMs),
    )
    this.blobs = new BlobStore(this.channel)
    context.signal?.addEventListener('abort', this.cancel)
    this.pulse = setInterval(() => this.checkPulse(), PULSE_MS).unref()
  }

  /** Fails if the engine cannot be reached, which is worth knowing before a toolchain is hashed for it. */
  greet(): Promise<unknown> {
    return this.guarded(() => this.channel.call('getCapabilities', { name: this.channel.instance }))
  }

  /** An engine may drop an input between its upload and the action. Then the inputs are offered again, once. */
  execute(action: Action): Promise<Executed> {
    return this.guarded(() =>
      this.executeOnce(action).catch((error: unknown) => {
        if (!hasCode(error, CODES.FAILED_PRECONDITION)) throw error
        this.uploaded = new WeakMap()
        this.blobs.forgetSent()
        return this.executeOnce(action)
      }),
    )
  }

  private async executeOnce({ args, inputs, outputDirs }: Action): Promise<Executed> {
    const properties = Object.entries(this.settings.platform)
      .sort(([a], [b]) => compareText(a, b))
      .map(([name, value]) => (value ? { name, value } : { name }))
    const platform = properties.length > 0 ? { properties } : undefined
    const sorted = outputDirs.toSorted(compareText)
    const [command, inputRoot] = await Promise.all([
      this.put('Command', { arguments: args, outputDirectories: sorted, outputPaths: sorted, platform }),
      this.putTree(inputs),
    ])
    const action = await this.put('Action', {
      command: toWire(command),
      inputRoot: toWire(inputRoot),
      doNotCache: true,
      platform,
    })
    const result = await this.resultOf(action)
    const [stdout, stderr, ...outputs] = await Promise.all([
      this.bytesOf(result.stdoutDigest, result.stdout),
      this.bytesOf(result.stderrDigest, result.stderr),
      ...outputDirs.map((dir) => this.filesIn(result, dir)),
    ])
    return { code: result.exitCode ?? 0, stdout, stderr, outputs }
  }

  read(blob: Blob): Promise<Buffer> {
    return this.guarded(() => this.bytesOf(toWire(blob)))
  }

  download(file: OutputFile, path: string): Promise<void> {
    const options = { mode: file.executable ? 0o755 : 0o644, highWaterMark: 1 << 20 }
    return this.guarded(async () => {
      if (!(await this.blobs.getBlob(file, () => createWriteStream(path, options))))
        throw new BadItem('an output is missing')
    })
  }

  fail(error: Error): void {
    this.failure ??= error
    this.stop.abort()
  }

  async close(): Promise<void> {
    clearInterval(this.pulse)
    this.context.signal?.removeEventListener('abort', this.cancel)
    this.stop.abort()
    await Promise.all(this.cancelling)
    this.channel.close()
  }

  private async guarded<T>(body: () => Promise<T>): Promise<T> {
    try {
      return await body()
    } catch (error) {
      if (!(error instanceof BadItem)) this.fail(error as Error)
      throw this.failure ?? error
    }
  }

  private async put<Name extends 'Command' | 'Action' | 'Directory'>(
    name: Name,
    message: Messages[Name],
  ): Promise<Blob> {
    const upload = uploadOf(encode(name, message))
    await this.blobs.put(upload)
    return upload
  }

  private putTree(tree: InputTree): Promise<Blob> {
    const known = this.uploaded.get(tree)
    if (known) return known
    const [files, directories]: [Promise<Node>[], Promise<Node>[]] = [[], []]
    const inByteOrder = [...tree.entries].sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)))
    for (const [name, entry] of inByteOrder) {
      if (entry instanceof InputTree)
        directories.push(this.putTree(entry).then((blob) => ({ name, digest: toWire(blob) })))
      else
        files.push(
          this.blobs
            .put(entry)
            .then(() => ({ name, digest: toWire(entry), executable: entry.executable || undefined })),
        )
    }
    const made = Promise.all([Promise.all(files), Promise.all(directories)]).then((all) =>
      this.put('Directory', { files: all[0], directories: all[1] }),
    )
    this.uploaded.set(tree, made)
    return made
  }

  private async resultOf(action: Blob): Promise<ActionResult> {
    const { channel } = this
    const state: { name?: string; stage?: number } = {}
    const follow = async (): Promise<Messages['Operation']> => {
      const updates = state.name
        ? channel.stream('waitExecution', { name: state.name })
        : channel.stream('execute', { instance: channel.instance, skipCache: true, action: toWire(action) })
      try {
        for await (const operation of updates) {
          if (operation.done) return operation
          Object.assign(state, { name: operation.name, stage: decode('Progress', operation.metadata?.value).stage })
        }
      } catch (error) {
        // An engine that has started again knows nothing of the operation.
        if (!state.name || !hasCode(error, CODES.NOT_FOUND)) throw error
        state.name = undefined
        return follow()
      }
      if (!state.name) throw new Error('it ended an action without an answer')
      return follow()
    }

    if (this.running.size === 0) this.progressAt = Date.now()
    this.running.add(state)
    try {
      const { error, response } = await channel.withRetries(follow)
      state.name = undefined
      this.progressAt = Date.now()
      const { status, result } = decode('ExecuteResponse', response?.value)
      requireSuccess(error ?? status)
      if (!result) throw new Error('it ended an action without a result')
      return result
    } finally {
      this.running.delete(state)
      if (state.name) this.cancelling.push(channel.tell('cancel', { name: state.name }, CANCEL_MS))
    }
  }

  /** An action may be silent for long, so this pings the engine meanwhile, and gives up once nothing has progressed in time. */
  private checkPulse(): void {
    if (this.running.size === 0 || this.stop.signal.aborted) return
    const allQueued = [...this.running].every(({ stage }) => stage === QUEUED)
    const patienceMs = Math.min(this.settings.patienceMs, allQueued ? QUEUE_PATIENCE_MS : Infinity)
    if (Date.now() - this.progressAt <= patienceMs) this.greet().catch(() => undefined)
    else this.fail(new Error(`it has ${allQueued ? 'started' : 'finished'} nothing for ${patienceMs / 1000} s`))
  }

  private async bytesOf(digest: WireDigest | undefined, inline: Buffer = Buffer.alloc(0)): Promise<Buffer> {
    const bytes = inline.length > 0 || !digest?.hash ? inline : await getSmallBlob(this.blobs, fromWire(digest))
    if (!bytes) throw new BadItem('an output is missing')
    return bytes
  }

  private async filesIn({ directories = [] }: ActionResult, dir: string): Promise<Map<string, OutputFile>> {
    const { root } = decode('Tree', await this.bytesOf(directories.find(({ name }) => name === dir)?.tree))
    const files = root?.files ?? []
    if (!files.every(({ name = '' }) => staysBelow(name) && !name.includes('/')))
      throw new BadItem('an answer is malformed')
    return new Map(files.map(({ name, digest, executable = false }) => [name, { ...fromWire(digest), executable }]))
  }
}
