/** Compiles the programs and libraries of `runtime` with the user's compilers, and keeps them in the workcache. */
import { outputLines } from '../base/errors'
import { shipped } from '../files/shipped'
import { which } from '../inputs/lookup'
import { os } from '../os'
import { join } from '../os/path'
import { runProbe } from '../process/probe'
import type { Session } from '../workcache/cache'
import { filesOf } from '../workcache/results'
import { StoreMiss, type Blob, type Store } from '../workcache/store'
import { runWork } from '../workcache/work'
import type { NativeTool } from './native'
import type { Toolchain } from './rustc'

/** By the name of a part's folder in `runtime`. */
const FLAGS = {
  tracer: ['-shared', '-fPIC', '-fvisibility=hidden', '-U_FORTIFY_SOURCE', '-Wl,-z,now', '-ldl'],
  confiner: ['-O1'],
}

export type PartName = keyof typeof FLAGS

/** A compiled part, at a path that lasts as long as the session. */
export interface RuntimePart {
  file: string
  stored: Blob
}

/** Returns the part, or why it cannot be had. `linker` identifies `cc` and its C library. */
export function buildPart(session: Session, part: PartName, linker: NativeTool): Promise<RuntimePart | string> {
  return storedPart(session, part, [linker.identity, ...FLAGS[part]], (dir, file) => compile(session, part, dir, file))
}

/** The program that works a jobserver on Windows, which needs only rustc, or why it cannot be had. */
export function buildSemaphore(
  session: Session,
  { rustc, identity, env, host }: Toolchain,
): Promise<RuntimePart | string> {
  const entry = host.endsWith('-msvc')
    ? ['/entry:start', '/subsystem:console', '/nodefaultlib']
    : ['-nostartfiles', '-Wl,-e,start']
  const linking = [...(host.endsWith('-msvc') ? ['-Clinker=rust-lld'] : []), ...entry.map((arg) => `-Clink-arg=${arg}`)]
  const flags = ['--edition=2021', '-O', '-Clto', '-Cpanic=abort', '-Cstrip=symbols', ...linking]
  return storedPart(session, 'semaphore', [identity, ...flags], async (cwd, file) => {
    const { code, stderr } = await runProbe(session, {
      program: rustc,
      args: ['semaphore.rs', '-o', file, ...flags],
      cwd,
      env,
    })
    return code === 0 ? undefined : stderr
  })
}

/** `make` gets the part's folder and the file to write. It returns what went wrong, if anything did. */
async function storedPart(
  session: Session,
  part: string,
  tools: string[],
  make: (dir: string, file: string) => Promise<string | undefined>,
): Promise<RuntimePart | string> {
  const { cache, reader } = session
  const dir = shipped(`runtime/${part}`)
  const sources = reader.list(dir).map(({ name }) => reader.digest(join(dir, name)))
  const declared = { probe: part, sources, tools }
  const file = os.programFile(`${cache.scratch.freePath()}-tpkg-${part}`)
  const outcome = await runWork(session, { declared }, async (recorder) => {
    const problem = await make(dir, file)
    if (problem === undefined) await recorder.output(part, file)
    else recorder.unstable = true
    return problem ?? ''
  })
  const [stored] = filesOf(outcome)
  if (!stored) return outcome.value
  if (outcome.from === 'run' || linkIfWhole(cache.store, stored, file)) return { file, stored }
  // If the result has gone too, this was trimming and not damage.
  if (cache.results.get(outcome.id)) cache.damaged()
  cache.results.remove([outcome.id])
  return storedPart(session, part, tools, make)
}

/** Hashes the stored file before linking to it, since a damaged one would crash every process that loads it. */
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
async function compile(session: Session, part: PartName, cwd: string, file: string): Promise<string | undefined> {
  const program = which(session, 'cc')
  if (!program) return `there is no \`cc\` to build the ${part} with`
  const args = ['-pipe', '-w', `${part}.c`, '-o', file, ...FLAGS[part]]
  const { code, stderr } = await runProbe(session, { program, args, cwd })
  const error = outputLines(stderr).find((line) => line.includes('error')) ?? ''
  return code === 0 ? undefined : `\`cc\` cannot build the ${part}: ${error}`
}
