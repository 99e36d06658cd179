/** Compiles `runtime/tracer` with the user's C compiler, and keeps the library in the workcache. */
import { join } from 'node:path'
import { outputLines } from '../base/errors'
import { shipped } from '../files/shipped'
import { which } from '../inputs/lookup'
import { runProbe } from '../process/probe'
import type { Session } from '../workcache/cache'
import { filesOf } from '../workcache/results'
import { StoreMiss, type Blob, type Store } from '../workcache/store'
import { runWork } from '../workcache/work'
import type { NativeTool } from './native'

const FLAGS = ['-shared', '-fPIC', '-fvisibility=hidden', '-U_FORTIFY_SOURCE', '-Wl,-z,now', '-ldl']

/** The compiled tracer, at a path that lasts as long as the session. */
export interface TracerLibrary {
  file: string
  stored: Blob
}

/** Returns the library, or why it cannot be had. `linker` identifies `cc` and its C library. */
export async function buildTracer(session: Session, linker: NativeTool): Promise<TracerLibrary | string> {
  const { cache, reader } = session
  const dir = shipped('runtime/tracer')
  const sources = reader.list(dir).map(({ name }) => reader.digest(join(dir, name)))
  const declared = { probe: 'tracer', sources, tools: [linker.identity, ...FLAGS] }
  const file = `${cache.scratch.freePath()}-tpkg-tracer`
  const outcome = await runWork(session, { declared }, async (recorder) => {
    const problem = await compile(session, dir, file)
    if (problem === undefined) await recorder.output('tracer', file)
    else recorder.unstable = true
    return problem ?? ''
  })
  const [stored] = filesOf(outcome)
  if (!stored) return outcome.value
  if (outcome.from === 'run' || linkIfWhole(cache.store, stored, file)) return { file, stored }
  // If the result has gone too, this was trimming and not damage.
  if (cache.results.get(outcome.id)) cache.damaged()
  cache.results.remove([outcome.id])
  return buildTracer(session, linker)
}

/** Hashes the stored library before linking to it, since a damaged one would crash every process that loads it. */
function linkIfWhole(store: Store, stored: Blob, file: string): boolean {
  try {
    if (!store.has(stored, true)) return false
    store.link(stored, file)
    return true
  } catch (error) {
    if (error instanceof StoreMiss) return false
    throw error
  }
}

/** Returns what went wrong, if anything did. */
async function compile(session: Session, cwd: string, file: string): Promise<string | undefined> {
  const program = which(session, 'cc')
  if (!program) return 'there is no `cc` to build the tracer with'
  const args = ['-pipe', '-w', 'tracer.c', '-o', file, ...FLAGS]
  const { code, stderr } = await runProbe(session, { program, args, cwd })
  const error = outputLines(stderr).find((line) => line.includes('error')) ?? ''
  return code === 0 ? undefined : `\`cc\` cannot build the tracer: ${error}`
}
