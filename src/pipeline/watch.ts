import { setTimeout as sleep } from 'node:timers/promises'
import type { Context } from '../system/context'
import { throwIfCancelled, toTpkgError } from '../system/errors'
import { recheck } from '../system/recheck'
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
  for (;;) {
    const observer = context.observer.bystander()
    try {
      await body({ ...context, observer, watching: true })
    } catch (caught) {
      throwIfCancelled(signal)
      const error = toTpkgError(caught)
      if (error.exitCode === 2) throw error
      context.emit({ type: 'failure', error })
    }
    const { facts: all, overtaken } = observer.record()
    // Polling starts no programs. The next build asks them again.
    const facts = all.filter(([how]) => how !== 'answer')
    context.emit({ type: 'status', verb: 'Watching', subject: 'for changes; Ctrl-C stops' })
    while (!overtaken && (await recheck(facts, {})) !== 'changed') await sleep(POLL_MS, undefined, { signal })
    await sleep(SETTLE_MS, undefined, { signal })
  }
}
