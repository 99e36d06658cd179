/** Starts processes through the program in `runtime/confiner`. The letters here are those of its `policy.h` and `report.h`. */
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { attempt } from '../../base/attempt'
import { TpkgError } from '../../base/errors'
import { realpathOf } from '../../files/status'
import { os } from '../../os'
import type { Command, Env } from '../../os/operating-system'
import { dirname, join } from '../../os/path'
import { launcherError } from '../../process/launcher'
import { runProbe } from '../../process/probe'
import { cannotStart, describeExit } from '../../process/run'
import type { NativeTools } from '../../toolchain/native-tools'
import type { Session } from '../../workcache/cache'
import type { Act } from './act'

/** A right to a path and all below it. Each includes those before it. */
export type Place = [right: 'list' | 'read' | 'write', path: string]

export interface Policy {
  places: Place[]
  hasNetwork: boolean
}

const FINDINGS: Record<string, (subject: string) => Omit<Act, 'subject'>> = {
  r: () => ({ kind: 'read', isDenied: true }),
  w: () => ({ kind: 'write', isDenied: true }),
  d: (path) => ({ kind: 'write', isDenied: true, needs: `${path}/` }),
  e: (path) => ({ kind: 'write', isDenied: true, needs: dirname(path) }),
  n: () => ({ kind: 'network', isDenied: true }),
  N: () => ({ kind: 'network' }),
  p: () => ({ kind: 'process', isDenied: true }),
}

export class Confiner {
  private constructor(
    private readonly session: Session,
    private readonly program: string,
  ) {}

  /** Fails unless a trial shows that this machine denies what it should, and reports that. */
  static async open(session: Session, tools: NativeTools): Promise<Confiner> {
    const built = os.confinement ? await tools.confiner() : 'tpkg can do that only on Linux'
    if (typeof built === 'string') throw cannotConfine(built)
    const confiner = new Confiner(session, built.file)
    const { ended, acts } = await confiner.run({ places: [], hasNetwork: false }, { cwd: '/' }, (command) =>
      runProbe(session, command),
    )
    if (ended.code !== 0) throw cannotConfine(`a trial ended with ${describeExit(ended)}`)
    if (acts.length === 0) throw cannotConfine("a process here may not read its children's memory")
    return confiner
  }

  /** The command has all of its variables. `start` gets the command that takes its place. */
  async run<T>(
    { places, hasNetwork }: Policy,
    command: Pick<Command, 'cwd'> & Partial<Command>,
    start: (command: Command) => Promise<T>,
  ): Promise<{ ended: T; acts: Act[] }> {
    const { cache, reader } = this.session
    const { program = '', args = [], cwd } = command
    const link = linkToTracer(command.env?.LD_PRELOAD)
    const env = link ? { ...command.env, LD_PRELOAD: link } : (command.env ?? {})
    const [policy, report] = [cache.scratch.freePath(), cache.scratch.freePath()]
    const records = [
      ...places.map(([right, path]) => right.charAt(0) + path),
      ...(hasNetwork ? ['n'] : []),
      ...Object.entries(env).flatMap(([name, value]) => (value === undefined ? [] : `v${name}=${value}`)),
    ]
    // A script chooses some of the variables, and must not be able to add a record.
    if (records.some((record) => record.includes('\0')))
      throw cannotStart({ program }, new Error('a variable holds a zero byte'))
    writeFileSync(policy, records.map((record) => `${record}\0`).join(''), { mode: 0o600 })
    const none: Env = Object.fromEntries(Object.keys(reader.environment).map((name) => [name, undefined]))
    try {
      const words = [policy, report, ...(program ? [program, ...args] : [])]
      const ended = await start({ program: this.program, args: words, cwd, env: none })
      return { ended, acts: readReport(report, program) }
    } finally {
      for (const file of [policy, report]) rmSync(file, { force: true })
      if (link) rmSync(dirname(link), { recursive: true, force: true })
    }
  }
}

/** A tracer whose path has a space is named through a descriptor of tpkg's, which confined code may not open. */
function linkToTracer(preloaded = ''): string | undefined {
  if (dirname(preloaded) !== dirname(os.pathOfDescriptor(0) ?? '/')) return undefined
  const link = join(mkdtempSync(join(tmpdir(), 'tpkg-')), 'tracer.so')
  os.link(realpathOf(preloaded), link)
  return link
}

function readReport(file: string, program: string): Act[] {
  const text = attempt(() => readFileSync(file, 'utf8'))
  if (text === undefined) throw cannotConfine('the confiner left no report')
  return text.split('\0').flatMap((record) => {
    const [letter, subject] = [record.charAt(0), record.slice(1)]
    if (letter === '!') throw cannotConfine(subject)
    if (letter === 'x') throw cannotStart({ program }, launcherError(Number(subject)))
    const finding = FINDINGS[letter]
    return finding ? { ...finding(subject), subject } : []
  })
}

function cannotConfine(why: string): TpkgError {
  return new TpkgError('cannot-confine', `cannot confine the build, because ${why}`, {
    hint: 'confinement needs `cc`, and Linux 6.2 or later with Landlock and seccomp',
  })
}
