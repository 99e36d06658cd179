/** Identifies the linker and the C compiler, which rustc's dep-info leaves out. */
import { throwIfCancelled } from '../base/errors'
import { sha256 } from '../files/hash'
import { which } from '../inputs/lookup'
import { isAbsolute } from '../os/path'
import { runProbe } from '../process/probe'
import type { Session } from '../workcache/cache'
import { memoise } from '../workcache/work'
import { sdkIdentity } from './sdk'

export interface NativeTool {
  /** Covers the program, its version, the programs that it drives and its C library or SDK; not where they are. */
  identity: string
  /** Whether it can be told to list the files that a link reads. */
  listsInputs: boolean
}

const QUESTIONS = {
  linker: ['-print-prog-name=ld', '-print-file-name=libc.so.6'],
  compiler: ['-print-prog-name=cc1', '-print-prog-name=as', '-print-file-name=libc.so.6'],
}

/** A user's own linker script may not expect questions, and never end. */
const PATIENCE_MS = 15_000

/** `command` may have several words, as `CC="ccache gcc"` has. */
export async function identifyTool(
  session: Session,
  role: 'linker' | 'compiler',
  command: string[],
): Promise<NativeTool> {
  const { reader } = session
  const paths = command.map((word) => (word.startsWith('-') ? undefined : which(session, word)))
  const [program] = paths
  const sdk = sdkIdentity(session)
  if (!program) return { identity: sdk ?? 'none', listsInputs: false }
  const words = command.map((word, i) => (paths[i] ? reader.digest(paths[i]) : word))

  return memoise(session, { probe: role, program, words, sdk }, async (recorder) => {
    const ask = async (question: string): Promise<string> => {
      const answer = await answerOf(session, program, [...command.slice(1), question])
      if (answer !== undefined) return answer
      recorder.unstable = true
      session.cache.warn(
        program,
        `\`${program}\` does not answer \`${question}\`, so it is known by its own bytes alone`,
      )
      return ''
    }
    const questions = ['--version', role === 'linker' ? '-Wl,--help' : '-dumpmachine', ...QUESTIONS[role]]
    const [version, help = '', ...answers] = await Promise.all(questions.map(ask))
    recorder.env('PATH')
    const files = answers.map((name) => (isAbsolute(name) ? name : /^[\w.-]+$/.test(name) && which(session, name)))
    const digests = files.map((path) => path && (recorder.content(path), reader.digest(path)))
    return {
      identity: sha256(JSON.stringify([words, version, digests]) + (sdk ?? '')),
      listsInputs: help.includes('--dependency-file'),
    }
  })
}

/** What the tool prints, or nothing if it does not end. That text is empty if it fails. */
async function answerOf(session: Session, program: string, args: string[]): Promise<string | undefined> {
  throwIfCancelled(session.signal)
  const own = new AbortController()
  const abort = (): void => own.abort()
  const timer = setTimeout(abort, PATIENCE_MS)
  session.signal?.addEventListener('abort', abort)
  try {
    const command = { program, args, cwd: session.cache.scratch.dir, env: { LC_ALL: 'C' } }
    const { code, stdout } = await runProbe({ ...session, signal: own.signal }, command)
    return code === 0 ? stdout.trim() : ''
  } catch (error) {
    if (!own.signal.aborted || session.signal?.aborted) throw error
    return undefined
  } finally {
    clearTimeout(timer)
    session.signal?.removeEventListener('abort', abort)
  }
}
