/** Lets a call of the API resume from the snapshot of the last call with the same options. */
import type { CommonOptions } from '../pipeline/options'
import type { Operation } from '../pipeline/session'
import { SnapshotFile } from '../snapshot/file'
import { CommandRun } from '../snapshot/run'

/** Options that do not identify the snapshot: they change nothing that is built, or the snapshot covers them otherwise. */
const NOT_IN_NAME = ['cwd', 'env', 'signal', 'onEvent', 'stdio']

/** Wraps the operation called `name`. Its snapshot keeps no answer, so every call has its own events and result. */
export function resuming<Options extends CommonOptions, Result>(
  name: string,
  operation: Operation<Options, Result>,
): Operation<Options, Result> {
  return async (context, options) => {
    // A program's arguments change nothing that is built. Clippy's do.
    const ignored = ['run', 'test', 'bench', 'tool run'].includes(name) ? [...NOT_IN_NAME, 'args'] : NOT_IN_NAME
    const named = JSON.stringify(Object.entries(options).filter(([option]) => !ignored.includes(option)))
    const env = context.reader.environment
    const file = new SnapshotFile(['(api)', name, named], context.cwd, env)
    const commandRun = new CommandRun(env, await file.compare())
    try {
      return await operation({ ...context, reader: commandRun.reader, commandRun }, options)
    } finally {
      file.write(commandRun.snapshot())
    }
  }
}
