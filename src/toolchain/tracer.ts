/** Builds the library in `runtime/tracer` with the user's C compiler, and starts processes under it. */
import { writeFileSync } from 'node:fs'
import type { Env } from '../system/facts'
import { runProcess } from '../system/process'
import { ACTORS, readTrace, type Trace } from '../system/trace-log'
import type { Session } from '../workcache/cache'
import type { Blob } from '../workcache/store'
import { buildPart, storedPart } from './c-runtime'
import type { NativeTool } from './native'
import type { Toolchain } from './rustc'

const FLAGS = ['-shared', '-fPIC', '-fvisibility=hidden', '-U_FORTIFY_SOURCE', '-Wl,-z,now', '-ldl']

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
    const built = await buildPart(session, {
      name: 'tracer',
      flags: FLAGS,
      tools: [linker.identity, toolchain.identity],
      check: (file) => new Tracer(session, file).tryOn(toolchain),
    })
    return typeof built === 'string' ? built : new Tracer(session, built.file, built.stored)
  }

  /** Returns nothing if the library is gone or damaged. */
  static fromStore(session: Session, stored: Blob): Tracer | undefined {
    const built = storedPart(session, 'tracer', stored)
    return built && new Tracer(session, built.file, built.stored)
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
