import { setTimeout as sleep } from 'node:timers/promises'
import { throwIfCancelled, toTpkgError } from '../base/errors'
import type { Env } from '../os/operating-system'
import { CommandRun } from '../snapshot/run'
import { compare, FIRST_RUN, type Snapshot } from '../snapshot/snapshot'
import type { WatchOptions } from './options'
import type { OperationContext } from './session'

const POLL_MS = 200
/** An editor's save may be several writes. */
const SETTLE_MS = 50

/** Runs `body`; with `watch`, again whenever anything that it looked at changes. It then ends only by cancellation. */
export async function watching<T>(
  context: OperationContext,
  { watch }: WatchOptions,
  body: (context: OperationContext) => Promise<T>,
): Promise<T> {
  if (!watch) return body(context)
  const { signal } = context
  context.reader.unrepeatable()
  const env = context.reader.environment
  for (let last = FIRST_RUN; ;) {
    const commandRun = new CommandRun(env, last)
    const { reader } = commandRun
    try {
      await body({ ...context, reader, commandRun, watching: true })
    } catch (caught) {
      throwIfCancelled(signal)
      const error = toTpkgError(caught)
      if (error.exitCode === 2) throw error
      context.emit({ type: 'failure', error })
    }
    const snapshot = commandRun.snapshot()
    context.emit({ type: 'status', verb: 'Watching', subject: 'for changes; Ctrl-C stops' })
    if (!reader.isOvertaken) await untilChange(snapshot, env, signal)
    await sleep(SETTLE_MS, undefined, { signal })
    last = await compare(snapshot, env)
  }
}

/** Polls until an input changes. Inputs that need a program to be run are skipped, and compared after a change. */
async function untilChange(whole: Snapshot, env: Env, signal: AbortSignal | undefined): Promise<void> {
  let snapshot = { ...whole, inputs: whole.inputs.filter(({ kind }) => kind !== 'answer') }
  for (let found; (found = await compare(snapshot, env)).verdict === 'same'; snapshot = found.snapshot)
    await sleep(POLL_MS, undefined, { signal })
}
