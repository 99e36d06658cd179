/** Builds the library in `runtime/tracer` with the user's C compiler, and starts processes under it. */
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { outputLines } from '../system/errors'
import type { Env } from '../system/facts'
import { shipped, which } from '../system/paths'
import { runProcess } from '../system/process'
import { ACTORS, readTrace, type Trace } from '../system/trace-log'
import type { Session } from '../workcache/cache'
import { filesOf } from '../workcache/results'
import { StoreMiss, type Blob } from '../workcache/store'
import { runWork } from '../workcache/work'
import type { NativeTool } from './native'
import type { Toolchain } from './rustc'

const LIBRARY = 'libtpkg-tracer.so'
const FLAGS = ['-shared', '-fPIC', '-pipe', '-w', '-fvisibility=hidden', '-U_FORTIFY_SOURCE', '-Wl,-z,now']

/** The size of the table by which the library leaves repeats out. A script may start thousands of C compilers. */
const TABLE_BITS = { compiler: 9, script: 15 }

const COVERED_BYTES = 2048

/** One process tree under the tracer: the variables to start it with, and what it did once it has ended. */
export interface Recording {
  env: Env
  finish: () => Trace
}

/** The sizes of the two parts that a log starts with, and what goes before its path in the library's variable. */
export function traceSettings(first: 'compiler' | 'script'): {
  tableBytes: number
  coveredBytes: number
  prefix: string
} {
  const bits = TABLE_BITS[first]
  const actor = first === 'compiler' ? ACTORS.wrapper : ACTORS.ownCode
  return { tableBytes: 8 << bits, coveredBytes: COVERED_BYTES, prefix: actor + String.fromCharCode(97 + bits) }
}

/** Why nothing is observed in this build, or `undefined` if it is worth trying. */
export function whyNotTraced({ observer }: Session, platform: string = process.platform): string | undefined {
  if (observer.env('TPKG_TRACE') === '0') return 'TPKG_TRACE is 0'
  if (platform !== 'linux') return 'tpkg observes only on Linux'
  // Another preloaded library may answer calls itself, and they would go unseen.
  return observer.env('LD_PRELOAD') ? 'LD_PRELOAD is set' : undefined
}

export class Tracer {
  private readonly library: string

  private constructor(
    private readonly session: Session,
    readonly file: string,
    readonly stored?: Blob,
  ) {
    // LD_PRELOAD cannot hold a space or a colon, so such a path is named through a descriptor of this process.
    this.library = /[\s:$]/.test(file) ? `/proc/${process.pid}/fd/${session.cache.scratch.open(file)}` : file
  }

  /** The tracer, or why there is none. `linker` identifies `cc` and its C library. */
  static async open(session: Session, toolchain: Toolchain, linker: NativeTool): Promise<Tracer | string> {
    const { observer, cache } = session
    const sources = shipped('runtime/tracer')
    const declared = {
      probe: 'tracer',
      sources: observer.list(sources).map(({ name }) => observer.digest(join(sources, name))),
      tools: [linker.identity, toolchain.identity, ...FLAGS],
    }
    const outcome = await runWork(session, { declared, linkDir: cache.scratch.dir }, async (recorder) => {
      const file = join(cache.scratch.next(), LIBRARY)
      const problem = (await compile(session, sources, file)) ?? (await new Tracer(session, file).tryOn(toolchain))
      if (problem === undefined) await recorder.output(LIBRARY, file)
      else recorder.unstable = true
      return problem ?? ''
    })
    const [file] = filesOf(outcome)
    if (!file) return outcome.value
    const tracer = Tracer.fromStore(session, file)
    if (tracer) return tracer
    cache.damaged()
    throw new StoreMiss()
  }

  /** Returns nothing if the library is gone or damaged, which would bring down every process. */
  static fromStore(session: Session, { digest, size }: Blob): Tracer | undefined {
    const { store, scratch } = session.cache
    const stored = { digest, size }
    const file = `${scratch.freePath()}-${LIBRARY}`
    try {
      if (!store.has(stored, true)) return undefined
      store.link(stored, file)
    } catch (error) {
      if (error instanceof StoreMiss) return undefined
      throw error
    }
    return new Tracer(session, file, stored)
  }

  /**
   * With `compiler`, nothing is recorded until rustc itself starts, so that a wrapper's own affairs are no inputs. What
   * rustc and the linker do below the `covered` directories is not recorded either.
   */
  record(first: 'compiler' | 'script', covered: string[] = []): Recording {
    const log = this.session.cache.scratch.freePath()
    const { tableBytes, coveredBytes, prefix } = traceSettings(first)
    const header = Buffer.alloc(tableBytes + coveredBytes)
    const dirs = covered.map((dir) => `${dir}/\0`).join('')
    if (Buffer.byteLength(dirs) < coveredBytes) header.write(dirs, tableBytes)
    writeFileSync(log, header, { mode: 0o600 })

    return {
      env: { LD_PRELOAD: this.library, TPKG_TRACE_LOG: prefix + log },
      finish: () => readTrace(log, header.length),
    }
  }

  /** A compiler that uses another C library than `cc` does may refuse the tracer, and so may a `noexec` mount. */
  private async tryOn({ rustc, env }: Toolchain): Promise<string | undefined> {
    const recording = this.record('compiler')
    const command = { program: rustc, args: ['-V'], cwd: this.session.cwd, env: { ...env, ...recording.env } }
    const { code } = await runProcess(this.session, command)
    const { gap } = recording.finish()
    return code === 0 && gap === undefined ? undefined : 'the tracer cannot follow this rustc'
  }
}

/** Returns what went wrong, if anything did. */
async function compile(session: Session, sources: string, file: string): Promise<string | undefined> {
  const program = which(session, 'cc')
  if (!program) return 'there is no `cc` to build the tracer with'
  const args = [...FLAGS, 'tracer.c', '-o', file, '-ldl']
  const { code, stderr } = await runProcess(session, { program, args, cwd: sources })
  const error = outputLines(stderr).find((line) => line.includes('error')) ?? ''
  return code === 0 ? undefined : `\`cc\` cannot build the tracer: ${error}`
}
