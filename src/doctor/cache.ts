/** The checks that need the cache open. */
import { plural } from '../base/text'
import { isFull } from '../files/write'
import type { Context } from '../inputs/context'
import { os } from '../os'
import { withCache } from '../pipeline/session'
import { NativeTools } from '../toolchain/native-tools'
import type { Toolchain } from '../toolchain/rustc'
import { Tracer, whyNotTraced } from '../toolchain/tracer'
import type { Session } from '../workcache/cache'
import { cacheHome } from '../workcache/settings'
import type { Blob } from '../workcache/store'
import { ok, problem, problemOf, skipped, warning, type CheckResult } from './finding'

const VERIFY = 'run `tpkg cache verify`, which drops what is damaged'
const MOVE = 'make that a directory which you can write, on a local disk, or set TPKG_CACHE_DIR to one'

/** Checks the cache. Only the files that were written to after they were stored are hashed. */
export async function checkCache(context: Context): Promise<CheckResult> {
  const home = cacheHome((name) => context.reader.env(name), context.cwd)
  const warnings: string[] = []
  const emit: Context['emit'] = (event) => void (event.type === 'warning' && warnings.push(event.message))
  const inspect = ({ cache }: Session): CheckResult => {
    if (cache.temporary) return problem(warnings.join('\n').replace('going on without', 'cannot use'), MOVE, home)
    if (isFull(cache.dir)) return problem('its disk is full', 'free some space, as with `tpkg cache gc --max 1G`', home)
    const isWhole = cache.db.get<{ quick_check: string }>('PRAGMA quick_check')?.quick_check === 'ok'
    const blobs = cache.db.all<Blob>('SELECT * FROM blobs')
    const damaged = blobs.filter((blob) => !cache.store.has(blob)).length
    if (warnings.length > 0) return warning(warnings.join('\n'), VERIFY, home)
    if (!isWhole) return problem('its database is damaged', VERIFY, home)
    const count = plural(blobs.length, 'stored file')
    return damaged > 0
      ? warning(`${damaged} of ${count} damaged or missing`, VERIFY, home)
      : ok(`sound, ${count}`, home)
  }
  return withCache({ ...context, emit }, { offline: true }, (session) => Promise.resolve(inspect(session))).catch(
    (error: unknown) => problemOf(error, MOVE, home),
  )
}

/** Checks observation by compiling the tracer and running rustc under it. */
export function checkObservation(context: Context, toolchain: Toolchain): Promise<CheckResult> {
  const off = (why: string, remedy: string): CheckResult =>
    warning(`off, so results are reused by Cargo's rules: ${why}`, remedy)
  const attempt = async (session: Session): Promise<CheckResult> => {
    const whyNot = whyNotTraced(session)
    if (whyNot && !os.hasTracer) return skipped(whyNot)
    if (whyNot) return off(whyNot, `unset ${session.reader.env('TPKG_TRACE') === '0' ? 'TPKG_TRACE' : 'LD_PRELOAD'}`)
    const built = await new NativeTools(session).tracerLibrary()
    if (typeof built === 'string')
      return off(built, 'put a `cc` for glibc first on PATH, as from `apt install gcc libc6-dev`')
    const tracer = await Tracer.open(session, toolchain, built)
    return typeof tracer === 'string'
      ? off(tracer, "use rustup's rustc for glibc, and set TPKG_CACHE_DIR to a place that is not mounted `noexec`")
      : ok('what rustc, macros and scripts read is seen')
  }
  // `checkCache` has already reported any trouble with the cache.
  return withCache({ ...context, emit: () => undefined }, { offline: true }, attempt).catch((error: unknown) =>
    skipped(`not checked: ${problemOf(error, MOVE).message}`),
  )
}
