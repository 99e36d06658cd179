/** The program's entry. It answers a repeated command from its snapshot, and loads the rest of tpkg only if it must. */
import { statOf } from '../files/status'
import type { HandOver } from '../invocation/cargo/stand-in'
import type { Call, Invocation } from '../invocation/perform'
import { os } from '../os'
import { delimiter, join } from '../os/path'
import { SNAPSHOT_COMMANDS, SnapshotFile, snapshotsDir } from '../snapshot/file'
import { isVerifying, type Answer } from '../snapshot/snapshot'
import { fillBlanks } from '../ui/cargo/blanks'
import { PROCESS_STREAMS } from '../ui/streams'
import { HANDED_OVER, splitArguments } from './arguments'
import type { Loaded } from './bytecode'
import { OwnProcess, withOwnBytes } from './own-process'
import type * as InvocationPiece from '../invocation/invocation'

const FAILURE = 65
const CARGOS_FAILURE = 101

export async function main(argv: string[]): Promise<number> {
  const self = new OwnProcess(argv[0] === 'cargo' ? CARGOS_FAILURE : FAILURE)
  return self.end(await dispatch(withOwnBytes(argv), self))
}

async function dispatch(argv: string[], self: OwnProcess): Promise<number> {
  if (argv[0] === 'cargo') return asCargo(self, argv.slice(1))
  if (argv[0]?.startsWith('+')) return withToolchain(argv, (rest) => dispatch(rest, self))
  const { own, passed } = splitArguments(argv)
  const command = own.slice(0, own[0] === 'tool' ? 2 : 1).join(' ')
  // A program's arguments change nothing that is built. Clippy's do.
  const line = command.endsWith('run') ? own : [...own, '--', ...passed]
  if (!SNAPSHOT_COMMANDS.includes(command)) return parseAndPerform(own, { ...self.forInvocation, passed })
  return throughSnapshot(self, line, passed, (invocation) => {
    const call = isVerifying(process.env) ? undefined : (invocation.snapshot?.last.snapshot.call as Call | undefined)
    if (!call) return parseAndPerform(own, invocation)
    return withInvocation(({ perform }, activities) => perform({ ...invocation, call, activities }))
  })
}

/** Prints the snapshot's answer if nothing has changed since the last run, and otherwise calls `carryOut`. */
async function throughSnapshot<T>(
  self: OwnProcess,
  line: string[],
  passed: string[],
  carryOut: (invocation: Omit<Invocation, 'call'>) => Promise<T>,
): Promise<T | number> {
  const file = new SnapshotFile(line, process.cwd(), process.env)
  const last = await file.compare()
  const answer = last.verdict === 'same' && !isVerifying(process.env) && last.snapshot.answer
  return answer
    ? repeat(self, file, answer, passed)
    : carryOut({ ...self.forInvocation, passed, snapshot: { file, last } })
}

async function parseAndPerform(own: string[], invocation: Omit<Invocation, 'call'>): Promise<number> {
  const { parseCommandLine } = await import('../commands/parse')
  const call = await parseCommandLine(own, invocation.passed).catch(() => undefined)
  if (!call) return (await import('../commands/cli')).runCommandLine(own, invocation.passed)
  const { perform } = (await loadInvocation()).exports
  return perform({ ...invocation, call })
}

async function asCargo(self: OwnProcess, args: string[], typed = args): Promise<number> {
  const handOver = async (to: HandOver): Promise<number> => {
    const launch = (await import('./hand-over')).handOver(typed, to)
    if (typeof launch === 'number') return launch
    self.endWith({ launch })
    return 0
  }
  if (args[0]?.startsWith('+'))
    return withToolchain(
      args,
      (rest) => asCargo(self, rest, typed),
      () => handOver({}),
    )
  if (process.env[HANDED_OVER] && (await import('./hand-over')).hasComeBack(typed)) return handOver({})

  const end = args[0] === 'run' ? args.findIndex((arg) => arg === '--') : -1
  const isPlain = end > 0 && args.slice(1, end).every((arg) => /^(-[qr]|--(quiet|release)|--[\w-]+=.*)$/.test(arg))
  const [own, passed] = isPlain ? [args.slice(0, end), args.slice(end + 1)] : [args, []]
  const outcome = await throughSnapshot(self, ['cargo', ...own], passed, (invocation) =>
    withInvocation(({ standInForCargo }, activities) => standInForCargo(own, { ...invocation, activities })),
  )
  if (outcome === 0 && PROCESS_STREAMS.hasLostOutput) return CARGOS_FAILURE
  return typeof outcome === 'number' ? outcome : handOver(outcome)
}

/** `+NAME` before the command is for rustup, whose proxies obey this variable in every process that follows. */
async function withToolchain(
  [choice = '', ...rest]: string[],
  proceed: (args: string[]) => Promise<number>,
  otherwise = () => refuse('`+` takes the name of one toolchain, and needs rustup on PATH'),
): Promise<number> {
  const hasRustup = (process.env.PATH ?? '').split(delimiter).some((dir) => statOf(join(dir, os.programFile('rustup'))))
  if (!hasRustup || choice === '+' || rest[0]?.startsWith('+')) return otherwise()
  process.env.RUSTUP_TOOLCHAIN = choice.slice(1)
  delete process.env.CARGO
  return proceed(rest)
}

function refuse(message: string): Promise<number> {
  PROCESS_STREAMS.stderr(`error: ${message}\n`)
  return Promise.resolve(2)
}

async function loadInvocation(): Promise<Loaded<typeof InvocationPiece>> {
  const { INVOCATION, loadWithBytecode } = await import('./bytecode')
  const kept = join(snapshotsDir(process.env, process.cwd()), 'bytecode')
  return loadWithBytecode(INVOCATION, kept)
}

/** Uses the invocation bundle, and saves its bytecode. A first run saves none: it compiles much that edits never need. */
async function withInvocation<T>(
  use: (invocation: typeof InvocationPiece, activities: Set<string>) => Promise<T>,
): Promise<T> {
  const { exports, keep } = await loadInvocation()
  const activities = new Set<string>()
  const result = await use(exports, activities)
  // A line that was handed to Cargo has run too little of the bundle for its bytecode to be worth saving.
  if (typeof result === 'number') keep(activities)
  return result
}

function repeat(
  self: OwnProcess,
  file: SnapshotFile,
  { stdout, stderr, launch, pins = [] }: Answer,
  passed: string[],
): number {
  PROCESS_STREAMS.stderr(fillBlanks(stderr, passed))
  PROCESS_STREAMS.stdout(stdout)
  if (launch) {
    file.pin(pins)
    self.endWith({ launch: { ...launch, args: [...launch.args, ...passed] } })
  }
  return 0
}
