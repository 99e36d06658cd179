import { setTimeout as sleep } from 'node:timers/promises'
import type { Context } from '../system/context'
import { throwIfCancelled, toTpkgError } from '../system/errors'
import type { EarlierRun } from '../system/observed'
import { recheck, type Edit } from '../system/recheck'
import type { WatchOptions } from './options'

const POLL_MS = 200
/** An editor's save may be several writes. */
const SETTLE_MS = 50

/** Runs `body`; with `watch`, again whenever anything that it looked at changes. It then ends only by cancellation. */
export async function watching<T>(
  context: Context,
  { watch }: WatchOptions,
  body: (context: Context) => Promise<T>,
): Promise<T> {
  if (!watch) return body(context)
  const { signal } = context
  context.observer.unrepeatable()
  let earlier: EarlierRun = { facts: [], variables: [] }
  for (;;) {
    const observer = context.observer.successor(earlier)
    try {
      await body({ ...context, observer, watching: true })
    } catch (caught) {
      throwIfCancelled(signal)
      const error = toTpkgError(caught)
      if (error.exitCode === 2) throw error
      context.emit({ type: 'failure', error })
    }
    const { facts: all, variables, kept, overtaken } = observer.record()
    // Polling starts no programs. They are asked again once something else has changed.
    const facts = all.filter(([how]) => how !== 'answer')
    context.emit({ type: 'status', verb: 'Watching', subject: 'for changes; Ctrl-C stops' })
    while (!overtaken && (await recheck(facts, {})) !== 'changed') await sleep(POLL_MS, undefined, { signal })
    await sleep(SETTLE_MS, undefined, { signal })
    const edits: Edit[] = []
    // eslint-disable-next-line no-restricted-syntax -- It is for the programs that are asked again.
    const isOnlyEdited = (await recheck(all, observer.environment, edits)) !== 'changed'
    earlier = { facts: all, variables, kept: kept && isOnlyEdited ? { bytes: Buffer.concat(kept), edits } : undefined }
  }
}
