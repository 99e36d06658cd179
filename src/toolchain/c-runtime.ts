/** Builds the parts of tpkg that are written in C with the user's C compiler, and keeps them in the workcache. */
import { join } from 'node:path'
import { outputLines } from '../base/errors'
import { shipped } from '../files/shipped'
import { which } from '../inputs/lookup'
import { runProcess } from '../process/run'
import type { Session } from '../workcache/cache'
import { filesOf } from '../workcache/results'
import { StoreMiss, type Blob } from '../workcache/store'
import { runWork } from '../workcache/work'
import type { NativeTool } from './native'

const FLAGS = ['-shared', '-fPIC', '-fvisibility=hidden', '-U_FORTIFY_SOURCE', '-Wl,-z,now', '-ldl']

/** The parts that are preloaded into other programs. A build that needs one can compile it. */
export type CPart = 'tracer'

/** A built part, at a path that lasts as long as the session. */
export interface BuiltPart {
  file: string
  stored: Blob
}

/** Returns the part, or why it cannot be had. `linker` identifies `cc` and its C library. */
export async function buildPart(session: Session, part: CPart, linker: NativeTool): Promise<BuiltPart | string> {
  const { cache } = session
  const declared = madeFrom(session, part, linker)
  const file = freePathFor(session, part)
  const outcome = await runWork(session, { declared }, async (recorder) => {
    const problem = await compile(session, part, file)
    if (problem === undefined) await recorder.output(part, file)
    else recorder.unstable = true
    return problem ?? ''
  })
  const [output] = filesOf(outcome)
  if (!output) return outcome.value
  const stored = { digest: output.digest, size: output.size }
  const built = outcome.from === 'run' ? { file, stored } : storedPart(session, part, stored)
  if (built) return built
  // If the result has gone too, this was trimming and not damage.
  if (cache.results.get(outcome.id)) cache.damaged()
  cache.results.remove([outcome.id])
  return buildPart(session, part, linker)
}

/** Returns nothing if the file is gone or damaged, which would bring down every process. */
function storedPart(session: Session, part: CPart, stored: Blob): BuiltPart | undefined {
  const { cache } = session
  const file = freePathFor(session, part)
  try {
    if (!cache.store.has(stored, true)) return undefined
    cache.store.link(stored, file)
  } catch (error) {
    if (error instanceof StoreMiss) return undefined
    throw error
  }
  return { file, stored }
}

/** The sources of a part start from `NAME.c` there. */
function sourcesOf(part: CPart): string {
  return shipped(`runtime/${part}`)
}

function madeFrom({ reader }: Session, part: CPart, linker: NativeTool): Record<string, string | string[]> {
  const sources = sourcesOf(part)
  return {
    probe: part,
    sources: reader.list(sources).map(({ name }) => reader.digest(join(sources, name))),
    tools: [linker.identity, ...FLAGS],
  }
}

function freePathFor({ cache }: Session, part: CPart): string {
  return `${cache.scratch.freePath()}-tpkg-${part}`
}

/** Returns what went wrong, if anything did. */
async function compile(session: Session, part: CPart, file: string): Promise<string | undefined> {
  const program = which(session, 'cc')
  if (!program) return `there is no \`cc\` to build the ${part} with`
  const args = ['-pipe', '-w', `${part}.c`, '-o', file, ...FLAGS]
  const { code, stderr } = await runProcess(session, { program, args, cwd: sourcesOf(part) })
  const error = outputLines(stderr).find((line) => line.includes('error')) ?? ''
  return code === 0 ? undefined : `\`cc\` cannot build the ${part}: ${error}`
}
