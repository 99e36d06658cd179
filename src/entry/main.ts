/** The entry. It answers a repeated command line without loading the rest, and parses only one that it has not seen. */
import type { Command } from '../system/process'
import type { Call, perform } from '../invocation/perform'
import { PROCESS_STREAMS } from '../ui/streams'
import { ReplayFile } from '../workcache/replay'
import { splitArguments } from './arguments'

const REPLAYED = ['build', 'check', 'run']

export async function main(argv: string[]): Promise<number> {
  const { own, passed } = splitArguments(argv)
  const replayFile = REPLAYED.includes(own[0] ?? '')
    ? new ReplayFile<Call>(own, process.cwd(), process.env, __filename)
    : undefined
  const replay = passed.length === 0 || own[0] === 'run' ? replayFile?.read() : undefined
  if (!replayFile || !replay) return (await import('../commands/cli')).runCommandLine(own, passed, replayFile)

  const answer = await replayFile.answer(replay)
  if (!answer) {
    const { loadWithBytecode } = await import('./bytecode')
    const { exports, keep } = loadWithBytecode<{ perform: typeof perform }>(
      `${__dirname}/perform.js`,
      replayFile.beside('bytecode'),
    )
    return exports.perform({ call: replay.call, passed, replayFile, earlier: replay.facts }).finally(keep)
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
