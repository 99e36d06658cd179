/** The entry. It answers a repeated command line without loading the rest, and parses only one that it has not seen. */
import { delimiter, join } from 'node:path'
import type { HandOver } from '../invocation/cargo/stand-in'
import type * as Invocation from '../invocation/invocation'
import type { Call } from '../invocation/perform'
import { statOf } from '../system/facts'
import { refusalOn } from '../system/platforms'
import { PROCESS_STREAMS } from '../ui/streams'
import { REPLAYED, ReplayFile, replaysDir, type Answer } from '../workcache/replay'
import { HANDED_OVER, splitArguments } from './arguments'
import type { Loaded } from './bytecode'

export async function main(argv: string[]): Promise<number> {
  const refusal = refusalOn(process.platform)
  if (refusal) return refuse(refusal)
  if (argv[0] === 'cargo') return asCargo(argv.slice(1))
  if (argv[0]?.startsWith('+')) return withToolchain(argv, main)
  const { own, passed } = splitArguments(argv)
  const [command = ''] = own
  // A program's arguments change nothing that is built. Clippy's do.
  const line = command === 'run' ? own : [...own, '--', ...passed]
  const replayFile = REPLAYED.includes(command)
    ? new ReplayFile<Call>(line, process.cwd(), process.env, __filename)
    : undefined
  const replay = replayFile?.read()
  if (!replayFile || !replay) return parseAndPerform(own, passed, replayFile)

  const { answer, earlier } = await replayFile.check(replay)
  if (answer) return repeat(replayFile, answer, passed)
  return withInvocation(({ perform }, deeds) => perform({ call: replay.call, passed, replayFile, earlier, deeds }))
}

async function parseAndPerform(own: string[], passed: string[], replayFile?: ReplayFile<Call>): Promise<number> {
  const { parseCommandLine } = await import('../commands/parse')
  const call = await parseCommandLine(own, passed).catch(() => undefined)
  if (!call) return (await import('../commands/cli')).runCommandLine(own, passed)
  const { perform } = (await loadInvocation()).exports
  return perform({ call, passed, replayFile })
}

async function asCargo(args: string[], typed = args): Promise<number> {
  const handOver = async (to: HandOver): Promise<number> => (await import('./hand-over')).handOver(typed, to)
  if (args[0]?.startsWith('+'))
    return withToolchain(
      args,
      (rest) => asCargo(rest, typed),
      () => handOver({}),
    )
  if (process.env[HANDED_OVER] && (await import('./hand-over')).hasComeBack(typed)) return handOver({})

  const end = args[0] === 'run' ? args.findIndex((arg) => arg === '--') : -1
  const isPlain = end > 0 && args.slice(1, end).every((arg) => /^(-[qr]|--(quiet|release)|--[\w-]+=.*)$/.test(arg))
  const [own, passed] = isPlain ? [args.slice(0, end), args.slice(end + 1)] : [args, []]
  const replayFile = new ReplayFile<Call>(['cargo', ...own], process.cwd(), process.env, __filename)
  const replay = replayFile.read()
  const { answer, earlier } = await replayFile.check(replay)
  if (answer) return repeat(replayFile, answer, passed)

  const outcome = await withInvocation(({ standInForCargo }, deeds) =>
    standInForCargo(own, { passed, replayFile, earlier, deeds }),
  )
  return typeof outcome === 'number' ? outcome : handOver(outcome)
}

/** `+NAME` before the command is for rustup, whose proxies obey this variable in every process that follows. */
async function withToolchain(
  [choice = '', ...rest]: string[],
  proceed: (args: string[]) => Promise<number>,
  otherwise = () => refuse('`+` takes the name of one toolchain, and needs rustup on PATH'),
): Promise<number> {
  const hasRustup = (process.env.PATH ?? '').split(delimiter).some((dir) => statOf(join(dir, 'rustup')))
  if (!hasRustup || choice === '+' || rest[0]?.startsWith('+')) return otherwise()
  process.env.RUSTUP_TOOLCHAIN = choice.slice(1)
  delete process.env.CARGO
  return proceed(rest)
}

function refuse(message: string): Promise<number> {
  PROCESS_STREAMS.stderr(`error: ${message}\n`)
  return Promise.resolve(2)
}

async function loadInvocation(): Promise<Loaded<typeof Invocation>> {
  const { INVOCATION, loadWithBytecode } = await import('./bytecode')
  const kept = join(replaysDir(process.env, process.cwd()), 'bytecode')
  return loadWithBytecode(INVOCATION, kept)
}

/** Keeps the bytecode too. A first run does not, since it compiles much that the runs after an edit have no use for. */
async function withInvocation<T>(use: (invocation: typeof Invocation, deeds: Set<string>) => Promise<T>): Promise<T> {
  const { exports, keep } = await loadInvocation()
  const deeds = new Set<string>()
  const result = await use(exports, deeds)
  // A line that was handed over has compiled too little of the bundle to be worth keeping.
  if (typeof result === 'number') keep(deeds)
  return result
}

async function repeat(
  replayFile: ReplayFile<Call>,
  { stdout, stderr, launch, pins = [] }: Answer,
  passed: string[],
): Promise<number> {
  PROCESS_STREAMS.stderr(stderr)
  PROCESS_STREAMS.stdout(stdout)
  if (!launch) return 0
  const { runProcess } = await import('../system/process')
  const context = { observer: { environment: process.env }, signal: undefined, emit: () => undefined }
  const unpin = replayFile.pin(pins)
  return (
    await runProcess(context, { ...launch, args: [...launch.args, ...passed] }, { mode: 'foreground' }).finally(unpin)
  ).code
}
