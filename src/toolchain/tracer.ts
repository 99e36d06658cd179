/** Starts processes under the library in `runtime/tracer`. */
import { writeFileSync } from 'node:fs'
import { os } from '../os'
import type { Env } from '../os/operating-system'
import { runProbe } from '../process/probe'
import type { Session } from '../workcache/cache'
import { memoise } from '../workcache/work'
import type { Toolchain } from './rustc'
import { ACTORS, readTrace, type Trace } from './trace-log'
import type { RuntimePart } from './runtime-parts'

/** The size of the hash table with which the tracer skips repeated events. A script may start thousands of C compilers. */
const TABLE_BITS = { compiler: 9, script: 15 }

const COVERED_BYTES = 2048

/** One process tree under the tracer: the variables to start it with, and what it did once it has ended. */
export interface Recording {
  env: Env
  /** The two files that its processes must be able to open. */
  library?: string
  log?: string
  finish: () => Trace
}

/** The sizes of a log's two header parts, and the prefix that goes before the log's path in `TPKG_TRACE_LOG`. */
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
export function whyNotTraced({ reader }: Session): string | undefined {
  if (reader.env('TPKG_TRACE') === '0') return 'TPKG_TRACE is 0'
  if (!os.hasTracer) return 'tpkg observes only on Linux'
  // Another preloaded library may answer calls itself, and they would go unseen.
  return reader.env('LD_PRELOAD') ? 'LD_PRELOAD is set' : undefined
}

export class Tracer {
  /** The library, as `LD_PRELOAD` names it. */
  private readonly library: string

  private constructor(
    private readonly session: Session,
    readonly built: RuntimePart,
  ) {
    // `LD_PRELOAD` cannot hold a space or a colon, so such a path is named through a descriptor of this process.
    const { file } = built
    this.library = (/[\s:$]/.test(file) && os.pathOfDescriptor(session.cache.scratch.open(file))) || file
  }

  /** The tracer, or why there is none for this compiler. */
  static async open(session: Session, toolchain: Toolchain, built: RuntimePart | string): Promise<Tracer | string> {
    if (typeof built === 'string') return built
    const tracer = new Tracer(session, built)
    const declared = { probe: 'traced rustc', tools: [built.stored.digest, toolchain.identity] }
    const follows = await memoise(session, declared, async (recorder) => {
      recorder.unstable = !(await tracer.follows(toolchain))
      return !recorder.unstable
    })
    return follows ? tracer : 'the tracer cannot follow this rustc'
  }

  /**
   * With `compiler`, only variables are recorded until rustc itself starts, so that a wrapper's own affairs are no inputs. What
   * rustc and the linker do below the `covered` directories is not recorded either.
   */
  record(first: 'compiler' | 'script', covered: string[] = []): Recording {
    const log = this.session.cache.scratch.freePath()
    const { tableBytes, coveredBytes, prefix } = traceSettings(first)
    const header = Buffer.alloc(tableBytes + coveredBytes)
    const dirs = covered.map((dir) => `${dir}/\0`).join('')
    if (Buffer.byteLength(dirs) < coveredBytes - 1) header.write(dirs, tableBytes)
    writeFileSync(log, header, { mode: 0o600 })

    return {
      env: { LD_PRELOAD: this.library, TPKG_TRACE_LOG: prefix + log },
      library: this.built.file,
      log,
      finish: () => readTrace(log, header.length),
    }
  }

  /** Whether the tracer works in this rustc. It may not if rustc uses another C library than `cc`, or on a `noexec` mount. */
  private async follows({ rustc, env }: Toolchain): Promise<boolean> {
    const recording = this.record('compiler')
    const command = { program: rustc, args: ['-V'], cwd: this.session.cwd, env: { ...env, ...recording.env } }
    const { code } = await runProbe(this.session, command)
    const { gap } = recording.finish()
    return code === 0 && gap === undefined
  }
}
