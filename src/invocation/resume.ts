/** Lets a call of the API go on from the last one with the same options, as a command line does from its last run. */
import type { CommonOptions } from '../pipeline/options'
import type { Operation } from '../pipeline/session'
import { ReplayFile } from '../workcache/replay'

/** These change nothing that is built, or are observed by other means. */
const NOT_IN_NAME = ['cwd', 'env', 'signal', 'onEvent', 'stdio']

/** `name` tells the operation from the others. No answer is kept, so every call has its own events and result. */
export function resuming<Options extends CommonOptions, Result>(
  name: string,
  operation: Operation<Options, Result>,
): Operation<Options, Result> {
  return async (context, options) => {
    // A program's arguments change nothing that is built. Clippy's do.
    const ignored = ['run', 'test', 'bench'].includes(name) ? [...NOT_IN_NAME, 'args'] : NOT_IN_NAME
    const named = JSON.stringify(Object.entries(options).filter(([option]) => !ignored.includes(option)))
    const file = new ReplayFile<object>(['(api)', name, named], context.cwd, context.observer.environment, __filename)
    const observer = context.observer.successor((await file.check(file.read())).earlier)
    try {
      return await operation({ ...context, observer }, options)
    } finally {
      file.save({}, observer.record())
    }
  }
}
