/** The entry. It answers a repeated command line without loading the rest, and parses only one that it has not seen. */
import type { Command } from '../system/process'
import type { Call, perform } from '../ui/perform'
import { PROCESS_STREAMS } from '../ui/streams'
import { ReplaySlot } from '../workcache/replay'
import { splitArguments } from './arguments'

const REPLAYED = ['build', 'check', 'run']

export async function main(argv: string[]): Promise<number> {
  const { own, passed } = splitArguments(argv)
  const slot = REPLAYED.includes(own[0] ?? '')
    ? new ReplaySlot<Call>(own, process.cwd(), process.env, __filename)
    : undefined
  const replay = passed.length === 0 || own[0] === 'run' ? slot?.read() : undefined
  if (!slot || !replay) return (await import('../commands/cli')).runCommandLine(own, passed, slot)

  const answer = await slot.answer(replay)
  if (!answer) {
    const { loadCompiled } = await import('./compiled')
    const { exports, keep } = loadCompiled<{ perform: typeof perform }>(
      `${__dirname}/perform.js`,
      slot.beside('bytecode'),
    )
    return exports.perform({ call: replay.call, passed, slot, earlier: replay.facts }).finally(keep)
  }
  PROCESS_STREAMS.stderr(answer.stderr)
  PROCESS_STREAMS.stdout(answer.stdout)
  return answer.launch ? launch({ ...answer.launch, args: [...answer.launch.args, ...passed] }) : 0
}

async function launch(command: Command): Promise<number> {
  const { runProcess } = await import('../system/process')
  const context = { observer: { environment: process.env }, signal: undefined, emit: () => undefined }
  return (await runProcess(context, command, { mode: 'foreground' })).code
}
