/** The public `Workcache` class, which caches any work, and not only compiles. */
import { toTpkgError, TpkgError } from '../base/errors'
import { fileClockPast } from '../files/file-clock'
import { staysBelow } from '../files/paths'
import { realpathOf } from '../files/status'
import { makeDir, remove } from '../files/write'
import { Reader } from '../inputs/reader'
import { dirname, join, resolve } from '../os/path'
import { openCache } from '../pipeline/session'
import type { Session } from '../workcache/cache'
import { restoreFile } from '../workcache/restore'
import { filesOf } from '../workcache/results'
import { Roots } from '../workcache/roots'
import { StoreMiss } from '../workcache/store'
import { runWork } from '../workcache/work'

export interface WorkcacheOptions {
  /** Where the cache is. Default: `TPKG_CACHE_DIR`, else tpkg's own. */
  dir?: string
  /** The size that it trims itself to on closing, such as `500M`. Default: `TPKG_CACHE_MAX`, else `20G`. */
  maxSize?: string
  cwd?: string
  env?: Record<string, string | undefined>
  signal?: AbortSignal
  onWarning?: (message: string) => void
}

export interface WorkOptions {
  /** What kind of work this is. */
  name: string
  /** All that is known beforehand to affect the result: settings, the version of a tool. */
  declared?: Record<string, string | string[]>
  /** Paths are taken from, and recorded relative to, this directory, so that a result serves its copies too. */
  root?: string
  /** Where the outputs are put. Default: `root`. */
  outDir?: string
}

/** What running work uses to say what it reads and makes. Name an input before reading it. */
export interface WorkJob {
  /** An empty directory for the work's files, removed afterwards. */
  readonly dir: string
  /** The work depends on this file, or on its absence. Returns its absolute path. */
  inputFile(path: string): string
  /** The work depends on every file below this directory. Returns its absolute path. */
  inputDir(path: string): string
  /** The work depends on this variable. Returns its value. */
  inputEnv(name: string): string | undefined
  /** The work makes a file of this name. Returns the path to write it to. */
  output(name: string): string
}

export interface WorkResult<T> {
  ran: boolean
  /** Why it ran; empty if it did not. */
  reason: string
  /** What the work returned, which must survive JSON. */
  value: T
  /** The absolute paths of its outputs. */
  outputs: string[]
}

export class Workcache {
  readonly #session: Session

  private constructor(session: unknown) {
    this.#session = session as Session
  }

  static async open(options: WorkcacheOptions = {}): Promise<Workcache> {
    const env = { ...(options.env ?? process.env) }
    env.TPKG_CACHE_DIR = options.dir ?? env.TPKG_CACHE_DIR
    env.TPKG_CACHE_MAX = options.maxSize ?? env.TPKG_CACHE_MAX
    const context: Omit<Session, 'cache'> = {
      cwd: realpathOf(resolve(options.cwd ?? '.')),
      reader: new Reader(env),
      signal: options.signal,
      emit: (event) => event.type === 'warning' && options.onWarning?.(event.message),
    }
    return new Workcache({ ...context, cache: await openCache(context) })
  }

  /** Calls `body` unless a stored result still holds. Either way the outputs are in place afterwards. */
  async run<T>(options: WorkOptions, body: (job: WorkJob) => Promise<T> | T): Promise<WorkResult<T>> {
    for (let attempt = 1; ; attempt++) {
      const dir = this.#session.cache.scratch.next()
      try {
        return await this.#attempt(options, body, dir)
      } catch (error) {
        if (!(error instanceof StoreMiss)) throw error
        if (attempt === 3) throw new TpkgError('io', 'stored files keep disappearing from the cache')
      } finally {
        remove(dir)
      }
    }
  }

  async close(): Promise<void> {
    await this.#session.cache.close().catch((error: unknown) => Promise.reject(toTpkgError(error)))
  }

  async #attempt<T>(options: WorkOptions, body: (job: WorkJob) => Promise<T> | T, dir: string): Promise<WorkResult<T>> {
    const session = this.#session
    const root = resolve(session.cwd, options.root ?? '.')
    const outDir = resolve(root, options.outDir ?? '.')
    const linkDir = join(dir, 'outputs')
    const declared = { ...options.declared, '(name of the work)': options.name }
    const historyKeys = [`${root}\0${options.name}`]
    const work = { declared, roots: new Roots({ root }), linkDir, historyKeys, shared: true }

    const outcome = await runWork(session, work, async (recorder) => {
      await fileClockPast(recorder.startedAt, session.cache.scratch.freePath())
      const made = session.cache.scratch.next()
      const names = new Set<string>()
      try {
        const value = await body({
          dir: made,
          inputFile: (path) => (recorder.content(path), resolve(root, path)),
          inputDir: (path) => (recorder.tree(path), resolve(root, path)),
          inputEnv: (name) => (recorder.env(name), session.reader.env(name)),
          output: (name) => (names.add(name), outputPath(made, name)),
        })
        recorder.confirmInputs()
        for (const name of names) await recorder.output(name, join(made, name))
        return value
      } finally {
        remove(made)
      }
    })
    await outcome.ready
    session.cache.db.flush()
    const files = filesOf(outcome)
    for (const file of files) {
      await restoreFile(session, { path: join(linkDir, file.name), file, trusted: false }, join(outDir, file.name))
    }
    const outputs = files.map(({ name }) => join(outDir, name))
    return { ran: outcome.from === 'run', reason: outcome.reason, value: outcome.value, outputs }
  }
}

function outputPath(dir: string, name: string): string {
  if (!staysBelow(name)) throw new TpkgError('usage', `\`${name}\` cannot name an output: it must be a relative path`)
  makeDir(dirname(join(dir, name)))
  return join(dir, name)
}
