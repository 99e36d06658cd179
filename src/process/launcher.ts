/** Compiles `runtime/launcher` with the user's C compiler on first use, keeps it in the cache, and writes its input. */
import { accessSync, chmodSync, constants, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { getSystemErrorMap } from 'node:util'
import { attempt } from '../base/attempt'
import { replaceStrayBytes } from '../base/bytes'
import { checksum, fingerprint } from '../files/stamps'
import { shipped } from '../files/shipped'
import { statOf } from '../files/status'
import { sweepTemporaries, temporaryBeside, writeQuietly } from '../files/write'
import { os } from '../os'
import type { Command, Env, ProcessState } from '../os/operating-system'
import { join } from '../os/path'

/** The `addon` makes this process become a program. The `program` is a child that does. */
type Form = 'addon' | 'program'

const SOURCE = 'runtime/launcher/launcher.c'

export class Launcher {
  private readonly files: Partial<Record<Form, Promise<string | undefined>>> = {}
  private temporary: string | undefined

  constructor(
    private readonly dir: string,
    private readonly env: Env,
  ) {}

  /** The compiled file, or `undefined` if there is no compiler that works. */
  async file(form: Form): Promise<string | undefined> {
    if (!os.hasExec) return undefined
    const found = (this.files[form] ??= this.find(form).catch(() => undefined))
    const file = await found
    if (file === undefined || statOf(file)) return file
    // The cache may be removed at any time.
    if (this.files[form] === found) delete this.files[form]
    return this.file(form)
  }

  /** Removes what was compiled outside the cache, because that could not be used. */
  close(): void {
    if (this.temporary) rmSync(this.temporary, { recursive: true, force: true })
  }

  private async find(form: Form): Promise<string | undefined> {
    // Machines with different C libraries can share a cache. Their Nodes differ too.
    const madeFrom = [checksum(readFileSync(shipped(SOURCE))), process.arch, statOf(process.execPath)?.size]
    const name = `${form}-${fingerprint(madeFrom.join())}`
    const kept = join(this.dir, name)
    if (isWhole(kept)) return kept
    try {
      mkdirSync(this.dir, { recursive: true, mode: 0o700 })
      accessSync(this.dir, constants.W_OK)
      sweepTemporaries(this.dir)
      return await this.compile(form, kept)
    } catch {
      this.temporary ??= mkdtempSync(join(tmpdir(), 'tpkg-'))
      return this.compile(form, join(this.temporary, name))
    }
  }

  private async compile(form: Form, file: string): Promise<string | undefined> {
    const made = temporaryBeside(file)
    const flags = form === 'addon' ? ['-DADDON', '-fPIC', ...os.addonLinkFlags] : []
    const args = ['-pipe', '-w', shipped(SOURCE), '-o', made, ...flags]
    try {
      // The compiler is kept from the terminal's signals, which the user may have asked tpkg to ignore.
      const child = os.spawn({ program: 'cc', args, cwd: '.', env: this.env }, 'ignore', { detached: true })
      const code = await new Promise((resolve) => child.on('exit', resolve).on('error', resolve))
      if (code !== 0) return undefined
      chmodSync(made, 0o700)
      // This fails on a file system that is mounted `noexec`.
      accessSync(made, constants.X_OK)
      writeQuietly(`${file}.sum`, checksum(readFileSync(made)))
      renameSync(made, file)
      return file
    } finally {
      rmSync(made, { force: true })
    }
  }
}

/** A damaged file would crash the process that loads it. */
function isWhole(file: string): boolean {
  const stats = statOf(file)
  if (!stats || !os.isRunnable(stats)) return false
  return attempt(() => checksum(readFileSync(file)) === readFileSync(`${file}.sum`, 'utf8')) ?? false
}

/** The two lists that `launcher.c` describes. The command has all of its variables. */
export function launcherInput(
  { program, args, env = {} }: Command,
  { ignored, blocked, openFiles, descriptors }: ProcessState,
): { words: string[]; variables: [string, string][] } {
  const settings = [ignored, blocked, [openFiles], [0, 1, 2, ...descriptors]].map((numbers) => numbers.join(' '))
  const defined = Object.entries(env).filter(([, value]) => value !== undefined)
  return {
    words: [...settings, ...[program, ...args].map(escape)],
    variables: defined.map(([name, value], i) => [String(i), escape(`${name}=${value}`)]),
  }
}

/** The error for the number that the launcher gives when it cannot start a program. */
export function launcherError(number: number): Error {
  const [code, message] = getSystemErrorMap().get(-number) ?? ['UNKNOWN', `error ${number}`]
  return Object.assign(new Error(message), { code })
}

function escape(text: string): string {
  if (text.includes('\0')) throw new Error('an argument or a variable holds a zero byte')
  return replaceStrayBytes(text.replaceAll('\x01', '\x0101'), (byte) => `\x01${byte.toString(16)}`)
}
